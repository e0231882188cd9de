"""Random events, each with a plain function that decides it for one listed structure."""

import operator
import re
from functools import cache
from random import Random

import pathsum as ps

RELATIONS = (operator.ge, operator.le, operator.eq, operator.ne, operator.gt, operator.lt)


class Events(Random):
    """An atom comes with a function that gives the set of its occurrences."""

    def __init__(self, case, seed):
        super().__init__(f"{case.seed} {seed}")
        self.case = case
        self.channels = ["symbols"] + ["states", "output"] * (bool(case.plain) and not case.is_grammar)

    def place(self, node):
        return node if self.case.has_input else len(node)

    def listed(self, make, items_of):
        """An item is (place, name, ...); the event names one that some structure has, or mixes two."""
        items = [item for one in self.choices(self.case.found, k=3) for item in items_of(one)]
        if not items:
            return self.pattern()
        at, names = self.choice(items)[0], self.choice(items)[1:3]
        at = (
            None
            if self.random() < 0.4 or (self.case.is_grammar and make is not ps.symbol and not self.case.has_input)
            else at
        )
        if make is ps.constituent and self.random() < 0.3:
            return make(None, at), lambda one: {n for n, item in enumerate(items_of(one)) if at in (None, item[0])}
        if make is ps.state:  # a state carried over a skip stands at the new node, but does not occur again
            return make(names[0], at), lambda one: {
                n
                for n, (here, q, moved) in enumerate(items_of(one))
                if q == names[0] and (moved if at is None else here == at)
            }
        return make(*names, at), lambda one: {
            n for n, item in enumerate(items_of(one)) if item[1:] == names and at in (None, item[0])
        }

    def names(self, on):
        return sorted({name for one in self.case.found for name in getattr(one, on)})

    def expression(self, names, depth):
        """(our pattern, Python's), in which name n is the digit n."""
        kind = self.choice("nnn.[" if depth == 0 else "n  |*")
        if kind in "n.[":
            number, negated = self.randrange(len(names)), self.choice(("", "^"))
            options = {"n": "{}", ".": ".", "[": f"[{negated}{{}}]"}
            return options[kind].format(f"'{names[number]}'"), options[kind].format(number)
        (ours, theirs), (more, extra) = self.expression(names, depth - 1), self.expression(names, depth - 1)
        if kind == "*":
            repeat = self.choice(("*", "+", "?", "{2}", "{1,2}", "{1,}"))
            return f"({ours}){repeat}", f"({theirs}){repeat}"
        return f"({ours} {kind} {more})", f"({theirs}{kind.strip()}{extra})"

    def pattern(self):
        on = self.choice([on for on in self.channels if self.names(on)])
        names = self.names(on)
        first = self.choice(("", "", "^"))
        last = self.choice(("", "", "$"))
        ours, theirs = self.expression(names, 2)

        @cache
        def ends(sequence):
            text = "".join(str(names.index(name)) for name in sequence)
            return {end for end in range(len(text) + 1) if re.search(f"{first}{theirs}{last}(?<=^.{{{end}}})", text)}

        return ps.pattern(f"{first} {ours} {last}", on=on), lambda one: ends(getattr(one, on))

    def string(self):
        on = self.choice(self.channels)
        wanted = getattr(self.choice(self.case.found), on)
        return ps.string(wanted, on=on), lambda one: {0} if getattr(one, on) == wanted else set()

    def atom(self):
        place = self.place
        kinds = [(ps.symbol, lambda one: [(place(step.source), step.word) for step in one.read])]
        if self.case.is_grammar:
            kinds += [(ps.constituent, lambda one: [((i, j), label) for i, j, label in one.visits])] * 2
            kinds += [(ps.rule, lambda one: [((i, j), rule) for i, j, rule in one.edges])]
        elif self.case.plain:
            kinds += [(ps.state, lambda one: [(place(at), *rest) for at, *rest in one.visits])] * 2
            kinds += [(ps.transition, lambda one: [(place(at), *rest) for at, *rest in one.edges])]
        chance = self.random()
        if chance < 0.2:
            return self.pattern()
        if chance < 0.25:
            return self.string()
        return self.listed(*self.choice(kinds))

    def formula(self, depth=2):
        kind = self.choice("aac" if depth == 0 else "ac&&|~")
        if kind in "ac":
            event, places = self.atom()
            relation = self.choice(RELATIONS)
            number = self.randrange(3)
            if kind == "a":
                return event, lambda one: bool(places(one))
            return relation(ps.count(event), number), lambda one: relation(len(places(one)), number)
        event, holds = self.formula(depth - 1)
        if kind == "~":
            return ~event, lambda one: not holds(one)
        (other, also), join = self.formula(depth - 1), operator.and_ if kind == "&" else operator.or_
        return join(event, other), lambda one: join(holds(one), also(one))
