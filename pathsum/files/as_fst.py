"""Models, lattices and posteriors as OpenFst machines."""

from __future__ import annotations

import contextlib
import os
import warnings
from pathlib import Path
from typing import Any, TypeGuard

import numpy as np

from fst import from_pynini, is_fst, require_pynini, to_pynini
from grammars.errors import FormatError, PathsumError, PathsumWarning
from grammars.formats.objects import from_foreign
from grammars.formats.openfst.att import read_symbols
from grammars.formats.openfst.binary import RawFst, checked_arc_type
from grammars.formats.openfst.labels import BACKOFF_NAME
from grammars.formats.openfst.machines import as_transducer, to_raw
from grammars.lexicon import written_for
from grammars.limits import Limits
from grammars.model import Model
from grammars.spelling.tokenizers import tokenizer_in
from grammars.support.options import checks_options
from grammars.units import Units, known_units, units_of
from pathsum.evidence import as_model, stages_of
from pathsum.files.cascades import cascade_graph
from pathsum.posteriors.base import Posterior, distribution_of
from pathsum.posteriors.paths import PathPosterior

BACKOFF_STYLES = (BACKOFF_NAME, "epsilon")
_LARGE = 100_000  # arcs


@checks_options
def to_fst(
    x: Any,
    *,
    arc_type: str = "log64",
    symbols: Any = None,
    output_symbols: Any = None,
    backoff: str | None = None,
    optimize: bool = False,
    ctc: str | bool | None = None,
    max_arcs: int = Limits.max_arcs,
) -> Any:
    """A finite-state model, a cascade, a lattice or a posterior as a `pynini.Fst` with symbol tables.

    An HMM reads words and writes tags. A posterior is pushed so that its paths sum to 1. `symbols` gives the
    labels of the input side, or of both sides of an acceptor: a model, a symbol table or its file, or a list. So
    `pynini.compose(to_fst(lattice, symbols=model), to_fst(model))` matches words, and gives unseen ones the
    model's stand-ins. `output_symbols` does the same for the output side.

    A language model gets an arc for every history and word, unless `backoff` is "#0" (as Kaldi has it) or "epsilon"
    (as OpenGrm has it). `optimize` determinises and minimises. `ctc` names a blank, and puts CTC's topology in front.
    It may be True where `symbols` is `Units`, which know their blank.
    """
    require_pynini()
    return to_pynini(
        exported(x, arc_type, symbols, output_symbols, max_arcs, backoff=backoff, optimize=optimize, ctc=ctc)
    )


def is_posterior(x: object) -> TypeGuard[Posterior[Any]]:
    return isinstance(x, Posterior)


def finite_form(x: Any) -> Any:
    """One of our models or lattices. Of a grammar's posterior, the finite-state part is the reweighted input."""
    if not is_posterior(x):
        return as_transducer(from_pynini(x)) if is_fst(x) else from_foreign(x)
    if isinstance(x, PathPosterior):
        return x.to_lattice() if x.model is None and distribution_of(x).whole is None else x.to_transducer()
    lattice = x.to_lattice()
    if len(np.unique(lattice.target)) < len(lattice.target):
        message = "a grammar's posterior is exported as its lattice: each arc has its posterior, but not each string"
        warnings.warn(message, PathsumWarning, stacklevel=2)
    return lattice


def is_cascade(x: object) -> bool:
    return isinstance(x, list | tuple) and bool(x) and all(isinstance(each, Model) or is_fst(each) for each in x)


def exported(
    x: Any,
    arc_type: str = "log64",
    symbols: Any = None,
    output_symbols: Any = None,
    max_arcs: int = Limits.max_arcs,
    *,
    backoff: str | None = None,
    optimize: bool = False,
    ctc: str | bool | None = None,
) -> RawFst:
    checked_arc_type(arc_type)
    stages = [finite_form(each) for each in (x if is_cascade(x) else [x])]
    if len(stages) > 1:
        stages = list(stages_of(as_model(stages)))
    _check_backoff(stages, backoff, max_arcs)
    tables = {"symbols": labels_from(symbols), "output_symbols": labels_from(output_symbols)}
    if isinstance(stages[-1], Model) and isinstance(tables["output_symbols"], Model):
        stages[-1] = written_for(stages[-1], tables["output_symbols"])
    if len(stages) == 1 and not optimize and ctc is None:
        return to_raw(stages[0], arc_type, **tables, backoff=backoff, max_arcs=max_arcs)
    if isinstance(ctc, bool):
        units = known_units(tables["symbols"])
        if not ctc or units is None or units.blank is None:
            raise PathsumError(
                "ctc takes the name of the blank, such as ctc='<pad>'; or True, with symbols=frames.units"
            )
        ctc = str(units.blank)
    graph = cascade_graph(stages, **tables, backoff=backoff, optimize=optimize, ctc=ctc, max_arcs=max_arcs)
    return graph._replace(arc_type=arc_type)


def _check_backoff(stages: list[Any], backoff: str | None, max_arcs: int) -> None:
    models = [stage for stage in stages if isinstance(stage, Model) and stage.backs_off]
    if backoff is not None and backoff not in BACKOFF_STYLES:
        raise PathsumError(f"in writing a machine, backoff must be '#0' or 'epsilon', not {backoff!r}")
    if backoff is not None and not models:
        raise PathsumError("backoff= applies to a back-off language model; load a machine as one with backoff=True")
    for model in models if backoff is None else ():
        if _LARGE < (size := len(model.reported_states) * len(model.symbols)) <= max_arcs:
            message = (
                f"the language model is expanded to about {size:,} arcs; backoff='#0' or 'epsilon' (--backoff-arcs)"
            )
            warnings.warn(f"{message} keeps it at one for each n-gram and history", PathsumWarning, stacklevel=4)


def labels_from(given: Any) -> Any:
    """What `symbols=` was given, as a table, a list or one of our models."""
    if is_fst(given):
        return given.input_symbols() or finite_form(given)
    if isinstance(given, Units) or tokenizer_in(given) is not None:
        return units_of(given).symbols
    if not isinstance(given, str | os.PathLike):
        return from_foreign(given)
    try:
        return read_symbols(given)
    except FormatError as error:
        with contextlib.suppress(FormatError):
            return units_of(Path(given)).symbols  # a network's vocabulary may list its names without ids
        raise error
