"""Sentences under a back-off language model, which has one path for each."""

from __future__ import annotations

from itertools import chain

import numpy as np

from fst import StringBatch
from grammars.support.lazy import cached_property
from grammars.weights import Array
from pathsum.batches.local import Batch
from pathsum.evidence import Evidence, tokens_of
from pathsum.structures import Path

SENTENCES_INSPECTED = 20  # for words that are foreign to the model


class SentenceBatch(Batch[Path]):
    """Its totals are worked out together. Any other question takes the sentences one at a time."""

    @cached_property
    def log_totals(self) -> Array:
        listed = chain.from_iterable(sentence for sentence in self._inputs if not isinstance(sentence, str))
        if not set(map(type, listed)) <= {str, int}:  # skips and gaps take the general way
            return np.array(self.map(lambda post: post.log_total), float)
        if self.model.vocabulary.unknown:
            sample = chain.from_iterable(map(tokens_of, self._inputs[:SENTENCES_INSPECTED]))
            Evidence(list(sample)).warn_if_foreign(self.model.vocabulary)
        return StringBatch(self.model, self._inputs).log_totals()
