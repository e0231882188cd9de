"""P(word | tag) from counts, for taggers and treebank grammars alike.

We smooth P(tag | symbol), where a symbol is a word or a class of unseen words, drop the negligible tags, and turn
what is left into P(symbol | tag) by Bayes' rule.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping

from grammars.support.unknown_words import ANY_WORD, classes
from grammars.vocabulary import as_text

RARE = 30  # words seen at most this often show what unseen words are like
CLASS_SIZE = 2  # the fewest rare words that make a class
CLASS_PRIOR = 3.0  # pseudo-counts that a class takes from the next wider one
WORD_PRIOR = 0.3  # pseudo-counts that a word takes from its class and its other cases, at smoothing=1
OTHER_CASES = 2.0  # how many sightings in another case weigh as much as the class
NEGLIGIBLE = 0.01  # a tag never seen with a symbol is dropped below this probability
IDLE_CLASS = 0.1  # the count of a class beyond the words seen once that fall in it

Row = dict[Hashable, float]


def estimate_emissions(
    counts: Mapping[tuple[Hashable, Hashable], float], smoothing: float, unknown_words: bool
) -> dict[Hashable, Row]:
    """Each tag's distribution over symbols, from counts of (word, tag). With `unknown_words`, classes are symbols."""
    seen: dict[Hashable, Row] = defaultdict(dict)
    for (word, tag), count in counts.items():
        seen[word][tag] = count
    table: dict[Hashable, Row] = {tag: defaultdict(float) for _, tag in counts}
    model = _WordClasses(seen) if smoothing or unknown_words else None
    for word, row in seen.items():
        total = sum(row.values())
        if model and smoothing:
            row = _scaled(_pruned(_blended(row, model.guess(word), smoothing * WORD_PRIOR), row), total)
        for tag, count in row.items():
            table[tag][word] += count
    if model and unknown_words:
        for name, row in model.tags.items():
            for tag, count in _scaled(_pruned(row, {}), model.seen_once[name] + IDLE_CLASS).items():
                table[tag][name] += count
    return {tag: _scaled(row, 1) for tag, row in table.items()}


class _WordClasses:
    """P(tag | class) from the rare words, and how often an unseen word is expected in each class."""

    def __init__(self, seen: Mapping[Hashable, Row]) -> None:
        self.seen = seen
        self.classes = {word: classes(as_text(word)) for word in seen}
        self.cases: dict[str, list[Hashable]] = defaultdict(list)
        frequency = {word: sum(row.values()) for word, row in seen.items()}
        rare = max(RARE, min(frequency.values()))
        votes: dict[str, Row] = defaultdict(lambda: defaultdict(float))
        size: Counter[str] = Counter()
        wider: dict[str, str] = {}
        for word, row in seen.items():
            self.cases[as_text(word).lower()].append(word)
            if frequency[word] <= rare:
                names = self.classes[word]
                size.update(names)
                wider.update(zip(names, names[1:]))
                for name in reversed(names):  # so that a class is listed after the wider ones
                    for tag, count in row.items():
                        votes[name][tag] += count / frequency[word]
        self.tags = {ANY_WORD: _scaled(votes.pop(ANY_WORD), 1)}
        for name, row in votes.items():
            if size[name] >= CLASS_SIZE:
                self.tags[name] = _blended(row, self.tags[wider[name]], CLASS_PRIOR)
        # A word seen once stands for an unseen one, which would not have helped to make its own class.
        self.seen_once = Counter(
            next((name for name in self.classes[word] if size[name] > CLASS_SIZE), ANY_WORD)
            for word in seen
            if frequency[word] == 1
        )

    def guess(self, word: Hashable) -> Row:
        """P(tag | word) from its narrowest class and from the same word in other cases."""
        others: Row = defaultdict(float)
        for other in self.cases[as_text(word).lower()]:
            if other != word:
                for tag, count in self.seen[other].items():
                    others[tag] += count
        narrowest = next(name for name in self.classes[word] if name in self.tags)
        return _blended(others, self.tags[narrowest], OTHER_CASES)


def _blended(counts: Row, prior: Row, strength: float) -> Row:
    """The distribution of `counts` with `strength` more of them spread as `prior`."""
    return _scaled({tag: counts.get(tag, 0) + strength * prior.get(tag, 0) for tag in prior | counts}, 1)


def _pruned(row: Row, seen: Row) -> Row:
    floor = min(NEGLIGIBLE, max(row.values()))
    return {tag: prob for tag, prob in row.items() if prob >= floor or tag in seen}


def _scaled(row: Row, total: float) -> Row:
    factor = sum(row.values()) / total
    return {name: value / factor for name, value in row.items()}
