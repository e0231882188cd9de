"""Which kind of batch does the work in this process."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fst import StringBatch
from grammars.chain import Chains
from grammars.dependencies import PaddedDependencies
from grammars.model import Model
from pathsum.batches.dependencies import DependencyBatch
from pathsum.batches.local import Batch
from pathsum.batches.sentences import SentenceBatch
from pathsum.batches.tagging import ChainBatch, TaggingBatch, as_strings


def local_batch(model: Any, inputs: Sequence[Any], threads: int, options: dict[str, Any]) -> Batch[Any]:
    """Exact inference has a faster way for the commonest batches."""
    is_plain = options["engine"] == "auto" and all(options[name] is None for name in ("beam", "width", "length"))
    if model is None and isinstance(inputs, PaddedDependencies):
        return DependencyBatch(inputs, threads, options)
    if is_plain and model is None and isinstance(inputs, Chains):
        return ChainBatch(inputs, threads, options)
    if is_plain and isinstance(model, Model):
        if model.backs_off and set(map(type, inputs)) <= {str, list, tuple}:
            return SentenceBatch(model, inputs, threads, options)
        is_tagger = not model.holds_input and StringBatch.is_quicker_for(model)
        if is_tagger and (strings := as_strings(inputs)) is not None:
            return TaggingBatch(model, strings, threads, options)
    return Batch(model, inputs, threads, options)
