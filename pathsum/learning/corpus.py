"""A corpus read once, and kept in a temporary file as shards whose boundaries depend on nothing but the corpus."""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import chain
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

import numpy as np

from fst import StringBatch
from grammars.errors import PathsumError
from grammars.hmm import HMM
from grammars.vocabulary import ANY, EPSILON, UNKNOWN, decoded
from grammars.weights import Array
from pathsum.batches.packed import Packed
from pathsum.learning.training_inputs import Example, about_input, examples_of, tag_ids

SHARD_TOKENS = 60_000  # of packed strings
SHARD_INPUTS = 16  # of any other kind
BYTES_IN_MEMORY = 1 << 20


class Strings(NamedTuple):
    """An HMM's strings, packed. String n is input `numbers[n]`, and has the tokens rows[bounds[n] : bounds[n + 1]].

    A token is a row of `words` and `tags`, which have each distinct pair once. The tag is EPSILON if it is unknown.
    """

    numbers: Array
    weights: Array
    bounds: Array
    rows: Array
    words: Array
    tags: Array
    spelled: dict[int, list[Hashable]]  # the first string with an unknown word, so that a message can name it

    @classmethod
    def of(cls, hmm: HMM, numbers: Array, weights: Array, bounds: Array, ids: Array, tags: Any = EPSILON) -> Strings:
        # A key numbers a pair. Both halves are shifted so that their lowest values, which are negative, become 0.
        width = len(hmm.symbols) - UNKNOWN
        keys = (tags - EPSILON) * width + (ids - UNKNOWN)
        seen = np.bincount(keys) > 0
        row_of_key = (np.cumsum(seen) - 1).astype(np.min_scalar_type(seen.sum()))
        tags, words = np.divmod(np.flatnonzero(seen).astype(np.int32), width)
        return cls(numbers, weights, bounds, row_of_key[keys], words + UNKNOWN, tags + EPSILON, {})

    def example(self, index: int, hmm: HMM) -> Example:
        rows = self.rows[self.bounds[index] : self.bounds[index + 1]]
        words = self.spelled.get(index) or decoded(hmm.symbols, self.words[rows])
        tags = decoded(hmm.tags, self.tags[rows]) if (self.tags[rows] != EPSILON).any() else None
        return Example(int(self.numbers[index]), words, float(self.weights[index]), tags)


class Shard(NamedTuple):
    strings: Strings | None
    others: list[Example]


class Spool(Sequence[bytes]):
    """Pickles in a temporary file of our own."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(BYTES_IN_MEMORY)  # noqa: SIM115
        self._ends = [0]

    def append(self, value: Any) -> None:
        try:
            self._file.seek(self._ends[-1])
            written = self._file.write(pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
            self._ends.append(self._ends[-1] + written)
        except OSError as error:
            raise PathsumError(f"cannot keep the corpus in a temporary file: {error}; set TMPDIR") from None

    def __len__(self) -> int:
        return len(self._ends) - 1

    def __getitem__(self, index: Any) -> Any:
        index = range(len(self))[index]
        self._file.seek(self._ends[index])
        return self._file.read(self._ends[index + 1] - self._ends[index])

    def values(self) -> Iterator[Any]:
        return map(pickle.loads, self)

    def close(self) -> None:
        self._file.close()


class Corpus(Spool):
    """Its values are Shards. `size` counts the inputs, and `observations` their observed tokens, or 1 for a lattice."""

    def __init__(self, model: Any, is_exact: bool = True) -> None:
        super().__init__()
        self.model = model
        self.size = 0
        self.is_labelled = False
        self.observations = 0.0
        self._packs_strings = is_exact and isinstance(model, HMM) and StringBatch.is_quicker_for(model)

    def read(self, inputs: Any, lengths: Any, token_type: str | None) -> None:
        if lengths is not None:
            inputs = Packed.of_ids(self.model, inputs, lengths)
            if self._packs_strings:
                return self._add_packed(inputs)
        return self.add(examples_of(inputs, self.model, token_type))

    def _add_packed(self, packed: Packed) -> None:
        self.observations += int(packed.bounds[-1] - packed.bounds[0])
        load = packed.bounds + np.arange(len(packed.bounds))  # a string counts as its tokens and one more
        first = 0
        while first < len(packed):
            last = min(int(np.searchsorted(load, load[first] + SHARD_TOKENS)), len(packed))
            bounds = packed.bounds[first : last + 1]
            ids = packed.ids[bounds[0] : bounds[-1]]
            strings = Strings.of(self.model, np.arange(first, last), np.ones(last - first), bounds - bounds[0], ids)
            self.append(Shard(strings, []))
            first = self.size = last

    def add(self, examples: Iterable[Example]) -> None:
        strings: list[Example] = []
        others: list[Example] = []
        load = 0
        for example in examples:
            is_string = type(example.given) is list
            gaps = example.given.count(ANY) if is_string else 0
            observed = len(example.given) - gaps if is_string else 1
            self.observations += example.weight * observed
            if self._packs_strings and example.event is None and is_string and not gaps:
                strings.append(example)
                load += len(example.given) + 1
            else:
                others.append(example)
            if load >= SHARD_TOKENS or len(others) >= SHARD_INPUTS:
                self._add_shard(strings, others)
                strings = []
                others = []
                load = 0
        if strings or others:
            self._add_shard(strings, others)

    def _add_shard(self, strings: list[Example], others: list[Example]) -> None:
        self.size += len(strings) + len(others)
        self.is_labelled |= any(example.tags or example.event is not None for example in chain(strings, others))
        self.append(Shard(self._packed(strings) if strings else None, others))

    def _packed(self, examples: list[Example]) -> Strings:
        numbers, sentences, weights, labels, _ = zip(*examples)
        bounds = np.cumsum([0, *map(len, sentences)])
        ids = self.model.vocabulary.ids(list(chain.from_iterable(sentences)))
        tags = np.full(len(ids), EPSILON)
        for index, known in enumerate(labels):
            if known:
                try:
                    tags[bounds[index] : bounds[index + 1]] = tag_ids(self.model, known)
                except PathsumError as error:
                    raise about_input(numbers[index], error) from None
        strings = Strings.of(self.model, np.array(numbers), np.array(weights), bounds, ids, tags)
        unknown = np.flatnonzero(ids == UNKNOWN)
        if len(unknown) > 0:
            index = int(np.searchsorted(bounds, unknown[0], "right")) - 1
            strings.spelled[index] = sentences[index]
        return strings

    def example(self, number: int) -> Example:
        for strings, others in self.values():
            if strings and number in strings.numbers:
                return strings.example(int(np.searchsorted(strings.numbers, number)), self.model)
            for example in others:
                if example.number == number:
                    return example
        raise KeyError(number)
