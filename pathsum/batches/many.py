"""The front door for many inputs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Unpack, overload

import numpy as np

from fst import JoinedTokens, is_fst
from grammars.chain import Chains
from grammars.dependencies import PaddedDependencies
from grammars.errors import PathsumError
from grammars.limits import Limits, beam_of, limits_of
from grammars.model import Frozen
from grammars.pcfg import PCFG
from grammars.support.options import checks_options
from grammars.vocabulary import checked_token_type
from pathsum.batches.choice import local_batch
from pathsum.batches.local import Batch
from pathsum.batches.packed import Packed
from pathsum.batches.remote import ClusterBatch
from pathsum.evidence import as_model, tags_each_word, tokens_of
from pathsum.inference import Finite, Options
from pathsum.parallel.threads import thread_count
from pathsum.structures import Parse, Path


@overload
def infer_many(
    model: PCFG,
    inputs: object,
    lengths: object = None,
    threads: int | None = None,
    *,
    client: object = None,
    **options: Unpack[Options],
) -> Batch[Parse]: ...
@overload
def infer_many(
    model: Finite,
    inputs: object,
    lengths: object = None,
    threads: int | None = None,
    *,
    client: object = None,
    **options: Unpack[Options],
) -> Batch[Path]: ...
@overload
def infer_many(
    model: object,
    inputs: object,
    lengths: object = None,
    threads: int | None = None,
    *,
    client: object = None,
    **options: Unpack[Options],
) -> Batch[Any]: ...
@checks_options
def infer_many(
    model: Any,
    inputs: Any,
    lengths: Any = None,
    threads: int | None = None,
    *,
    client: Any = None,
    engine: str = "auto",
    token_type: str | None = None,
    length: int | None = None,
    beam: float | None = None,
    width: int | None = None,
    max_arcs: int = Limits.max_arcs,
    max_length: int = Limits.max_length,
    max_states: int = Limits.max_states,
) -> Batch[Any]:
    """`infer` on each input, with the same options. An impossible input does not stop the rest.

    With `lengths`, `inputs` is one array of symbol ids, the strings end to end. With no model, each input is a Chain
    or a Lattice on its own. A Dask `client` spreads the work over its workers.
    """
    token_type = checked_token_type(token_type)
    beam_of(beam, width)  # a wrong value is refused now, and not at the first question
    limits = vars(limits_of(max_arcs, max_length, max_states))
    options = {"engine": engine, "token_type": token_type, "length": length, "beam": beam, "width": width, **limits}
    model = None if model is None else as_model(model, token_type)
    is_column = tuple(getattr(inputs, "shape", ()))[1:] == (1,)
    if is_column and lengths is None:  # it is one sequence, as in hmmlearn
        inputs = [inputs]
    if lengths is not None:
        inputs = Packed.of_ids(model, inputs, lengths)
    elif isinstance(inputs, str) or not isinstance(inputs, Iterable):
        raise PathsumError("infer_many takes a list of inputs; for one, use infer")
    elif not isinstance(inputs, Packed | Chains | PaddedDependencies):
        inputs = _own_copies(inputs, model, token_type)
    if client is not None:
        return ClusterBatch(model, inputs, thread_count(threads), options, client)
    return local_batch(model, inputs, thread_count(threads), options)


def _own_copies(inputs: Iterable[Any], model: Any, token_type: str | None) -> Sequence[Any]:
    if tags_each_word(model) and type(inputs) is list and set(map(type, inputs)) == {list}:
        return JoinedTokens(inputs)
    return [_own_copy(given, token_type) for given in inputs]


def _own_copy(given: Any, token_type: str | None) -> Any:
    """A batch reads its inputs when it is asked a question, and by then the caller may have changed them."""
    if type(given) is list:
        return given.copy()
    if isinstance(given, str | bytes):
        return tokens_of(given, token_type) if token_type else given
    if isinstance(given, np.ndarray) or is_fst(given):
        return given.copy()
    if isinstance(given, tuple | Frozen):
        return given
    try:
        return tokens_of(given, token_type)
    except PathsumError:
        return given  # it is refused when its turn comes
