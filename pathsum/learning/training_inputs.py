"""Turns each of the many ways to write a training input into an `Example`."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from grammars.errors import PathsumError, unknown_name
from grammars.estimation.observations import NO_TAG, REAL_NUMBERS, is_measurement
from grammars.formats.objects import from_foreign
from grammars.pcfg import PCFG
from grammars.tree import Tree
from grammars.vocabulary import ANY, EPSILON, UNKNOWN, Vocabulary, is_unobserved
from grammars.weights import Array
from pathsum.events import language as ev
from pathsum.events.patterns import quoted
from pathsum.evidence import Evidence
from pathsum.learning.lattice_files import lattices_in

WILDCARDS = (None, "", "*", "_", "?")  # in a tree of known brackets, these stand for any label
MOST_COUNT = 1e100  # so that no sum of them overflows
_PLAIN = {str, int}  # the types of tokens that need no further look
_SEQUENCES = (tuple, list)


class Example(NamedTuple):
    """One input, with what is known of its structure. `given` is tokens, a Lattice or Frames.

    `tags` has each token's tag, with None where it is not known.
    """

    number: int
    given: Any
    weight: float = 1.0
    tags: list[Hashable] | None = None
    event: ev.Event | None = None


class Counted(NamedTuple):
    """An (input, count) pair that cannot be taken for two tokens."""

    given: Any
    weight: float


def examples_of(inputs: Any, model: Any, token_type: str | None) -> Iterator[Example]:
    """The inputs as examples, less those with a count of 0. `model` is None if it is to be made from them."""
    if callable(inputs):
        inputs = inputs()
    if isinstance(inputs, os.PathLike) or (isinstance(inputs, str) and os.path.exists(os.path.expanduser(inputs))):
        inputs = lattices_in(inputs)
    if isinstance(inputs, str | bytes | os.PathLike) or not isinstance(inputs, Iterable):
        raise PathsumError(
            f"fit takes a list of inputs, not a {type(inputs).__name__}; "
            "put a single one in a list, or name a file or folder of lattices that exists"
        )
    if _is_one_series(inputs):
        inputs = [np.asanyarray(inputs).reshape(-1)]
    symbols = {} if model is None else model.vocabulary.index
    has_counts = isinstance(inputs, Mapping)
    items = inputs.items() if has_counts else inputs
    for number, item in enumerate(items):
        if type(item) is list and _PLAIN.issuperset(map(type, item)):
            yield Example(number, item[:])
            continue
        try:
            if has_counts or _is_counted(item, symbols):
                given, count = item
            else:
                given, count = item, 1.0
            if not isinstance(count, Real) or not 0 <= float(count) <= MOST_COUNT:
                raise PathsumError(f"a count must be a number from 0 to {MOST_COUNT:g}, not {count!r}")
            example = _example(number, given, float(count), model, symbols, token_type)
        except PathsumError as error:
            raise about_input(number, error) from None
        if count:
            yield example


def _is_one_series(inputs: object) -> bool:
    """Whether the inputs are one sequence: a column (N, 1), as hmmlearn takes it, or a flat array of numbers."""
    shape = tuple(getattr(inputs, "shape", ()))
    kind = getattr(getattr(inputs, "dtype", None), "kind", "O")
    is_column = shape[1:] == (1,)
    return is_column or (len(shape) == 1 and kind in "iuf")


def about_input(number: int, error: PathsumError) -> PathsumError:
    """The same error, with the input's number in its message."""
    return type(error)(f"input {number}: {error}")


def _is_symbol(token: Any, symbols: Mapping[Hashable, int]) -> bool:
    try:
        return token in symbols
    except TypeError:  # it cannot be hashed
        return False


def _is_counted(item: Any, symbols: Mapping[Hashable, int]) -> bool:
    """Whether the item is (input, count). But (3, 4) is two tokens, and so is any pair of the model's own symbols."""
    if isinstance(item, Counted):
        return True
    if not isinstance(item, tuple) or len(item) != 2:
        return False
    first, second = item
    if isinstance(first, Real) or not isinstance(second, Real):
        return False
    return not (_is_symbol(first, symbols) and _is_symbol(second, symbols))


def _example(
    number: int, given: Any, count: float, model: Any, symbols: Mapping[Hashable, int], token_type: str | None
) -> Example:
    event = None
    if isinstance(given, _SEQUENCES) and len(given) == 2 and isinstance(given[1], ev.Event | ev.Count):
        event = ev.checked_event(given[1])
        given = given[0]
    if isinstance(given, list) and type(given) is not list:  # such as a tree of NLTK's
        given = from_foreign(given)
    if isinstance(given, Tree):
        event = _all_of([*_brackets(given, model), event])
        given = given.leaves()
    if given is None:
        raise PathsumError("an input is a str, a list of tokens, a Lattice or an acceptor, not None")

    evidence = Evidence(given, token_type, getattr(model, "stages", model))
    if evidence.frames is not None:
        return Example(number, evidence.frames, count, None, event)
    if not evidence.is_string:
        return Example(number, evidence.lattice, count, None, event)
    tokens = evidence.tokens.tolist() if isinstance(evidence.tokens, np.ndarray) else evidence.tokens
    if _PLAIN.issuperset(map(type, tokens)):
        return Example(number, tokens, count, None, event)
    words, tags = _words_and_tags(tokens, model, symbols)
    has_tags = tags.count(None) < len(tags)
    return Example(number, words, count, tags if has_tags else None, event)


def _words_and_tags(
    tokens: Iterable[Any], model: Any, symbols: Mapping[Hashable, int]
) -> tuple[list[Hashable], list[Hashable]]:
    """From tokens that may be (word, tag) pairs. A word that was not observed is ANY, and such a tag is None."""
    words: list[Hashable] = []
    tags: list[Hashable] = []
    for token in tokens:
        if isinstance(token, _SEQUENCES) and len(token) == 2 and not _is_symbol(token, symbols):
            word, tag = token
        else:
            word, tag = token, None
        words.append(ANY if is_unobserved(word) else word)
        tags.append(None if is_unobserved(tag) else tag)
    try:
        hash((*words, *tags))
    except TypeError:
        raise PathsumError("a token is a str, an int, a tuple or (word, tag); a count goes in a tuple") from None

    if model is not None:
        real = next((word for word in words if is_measurement(word) and word not in symbols), None)
        if real:
            raise PathsumError(f"the model has no symbol {real!r}; {REAL_NUMBERS}")
    if any(tags) or "" in tags:  # a placeholder for a missing tag means that, unless the model has such a tag
        known = {} if model is None else tags_of(model).index
        tags = [None if tag in NO_TAG and tag not in known else tag for tag in tags]
    if None in words:
        raise PathsumError("the word of a (word, tag) pair cannot be None")
    return words, tags


def _all_of(events: Iterable[ev.Event | None]) -> ev.Event | None:
    """The conjunction of the events that are not None, or None if there are none."""
    parts: list[ev.Event] = []
    for event in events:
        if isinstance(event, ev.All):
            parts += event.events
        elif event is not None:
            parts.append(event)
    return ev.All(tuple(parts)) if parts else None


def _brackets(tree: Tree, model: Any) -> list[ev.Event]:
    """An event for each of the tree's constituents, except those that every parse has."""
    if not isinstance(model, PCFG):
        raise PathsumError("known brackets need a grammar; for known tags give a list of (word, tag)")
    labels = model.reported_states
    spans = tree.spans()
    known: dict[tuple[int, int], list[Hashable]] = {}
    for start, end, node in spans:
        here = known.setdefault((start, end), [])
        is_outer_wrapping = node is tree and node.label in ("ROOT", "TOP")
        if node.label in labels:
            here.append(node.label)
        elif node.label not in WILDCARDS and not is_outer_wrapping:
            raise PathsumError(f"{unknown_name('label', node.label, labels)} (write * for any label)")
    whole = spans[-1][:2]
    known[whole] = [label for label in known[whole] if label != model.label(model.start)]

    events = []
    for span, here in known.items():
        start, end = span
        if here:
            events += [ev.constituent(label, span) for label in dict.fromkeys(here)]
        elif end - start > 1 and span != whole:
            events.append(ev.constituent(None, span))
    return events


def tag_ids(model: Any, tags: list[Hashable]) -> Array:
    """Indices in `tags_of(model)`, with EPSILON for None."""
    names = tags_of(model)
    ids = np.array([EPSILON if tag is None else names.find(tag) for tag in tags], np.int64)
    if (ids == UNKNOWN).any():
        raise unknown_name("tag", tags[np.argmax(ids == UNKNOWN)], names.symbols)
    return ids


def tags_of(model: Any) -> Vocabulary:
    """What a token's tag may name: a symbol that a transducer writes, or else a state or a constituent."""
    return model.cached("tags", lambda: Vocabulary(model.written_symbols if model.rewrites else model.reported_states))


def condition_of(example: Example, model: Any) -> ev.Event | None:
    """All that is known of the example's structure, as one event."""
    if example.tags is None:
        return example.event
    names = tags_of(model).symbols
    known = {at: names[tag] for at, tag in enumerate(tag_ids(model, example.tags).tolist()) if tag != EPSILON}
    if model.structure == "trees":
        events = [ev.constituent(tag, (at, at + 1)) for at, tag in known.items()]
    elif model.rewrites:
        steps = (quoted(known[at]) if at in known else "." for at in range(len(example.tags)))
        events = [ev.pattern(f"^ {' '.join(steps)} $", on="output")]
    else:
        offset = 0 if model.emits else 1  # an automaton's tag is the state after its word
        events = [ev.state(tag, at + offset) for at, tag in known.items()]
    return _all_of([*events, example.event])
