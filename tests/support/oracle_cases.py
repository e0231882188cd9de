"""Seeded random models and inputs, each both as ours and as plain data with all its structures listed."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from random import Random

import numpy as np
import pytest
from oracle_enumeration import RARE, Grammar, Machine, Net, Tagger, TooMany, parses, paths

import pathsum as ps
from grammars.ngram import NgramModel

SEEDS = range(int(os.environ.get("PATHSUM_SEEDS", "1")))  # more make a longer hunt
IS_HUNT = len(SEEDS) > 1
WORDS = ("a", "b")
GRAMMARS = ("pcfg", "pcfg-unary", "pcfg-empty", "pcfg-labels", "pcfg-binary")
CASCADES = ("transducer+pfsa", "transducer+hmm", "transducer+log64")
MACHINES = ("hmm", "hmm-free", "hmm-2", "pfsa", "pfsa-loops", "standard", "log", "log64", *CASCADES)
INPUTS = ("string", "slots", "lattice", "acceptor", "cyclic", "none")
KINDS = [
    *((model, given) for model in MACHINES for given in INPUTS if (model, given) != ("hmm-free", "none")),
    *((model, given) for model in GRAMMARS for given in INPUTS if given != "cyclic"),
    *((model, given) for model in ("ngram", "transducer+ngram") for given in INPUTS[:-1]),
    *(("alone", given) for given in ("slots", "lattice", "cyclic")),
    ("chain", "string"),
    ("chain-steps", "string"),
]


class Maker(Random):
    """Its choices fix a shape; `variant` changes only the weights."""

    def __init__(self, seed, variant, is_generative):
        super().__init__(seed)
        self.weights, self.is_generative = Random(f"{seed} {variant}"), is_generative

    def weight(self, is_rare=False):
        return math.exp(-self.weights.randrange(4096) / 4096 - 12 * is_rare)  # its log is exact in float32

    def some(self, names, share=0.7):
        return {name: self.weight() for name in names if self.random() < share} or {names[-1]: self.weight()}

    def net(self, kind):
        if kind == "none":
            strings = [words for size in range(7) for words in product(WORDS, repeat=size)]
            return Net((), [(words[:-1], words[-1], words, 1.0) for words in strings[1:]], dict.fromkeys(strings, 1.0))
        if kind in ("string", "slots"):
            size = self.randint(2, 4)
            slots = [{self.choice(WORDS): 1} if kind == "string" else self.some((None, *WORDS)) for _ in range(size)]
            arcs = [(at, word, at + 1, weight) for at, slot in enumerate(slots) for word, weight in slot.items()]
            return Net(0, arcs, {size: 1})
        nodes = self.sample(range(5), 5) if kind == "acceptor" else self.sample("vwxyz", 5)
        pairs = [(n, n + 1) for n in range(4)] + [sorted(self.sample(range(5), 2)) for _ in range(3)]
        pairs += [sorted(self.choices(range(5), k=2), reverse=True)] * (kind == "cyclic")
        arcs = [(nodes[q], self.choice((None, *WORDS, *WORDS)), nodes[r], self.weight(q >= r)) for q, r in pairs]
        if kind == "lattice":
            arcs += [(nodes[1], "unknown", nodes[3], self.weight()), (nodes[2], "a", nodes[4], 0)]
        return Net(nodes[self.random() < 0.3], sorted(arcs, key=lambda arc: arc[0]), self.some(nodes, 0.4))

    def tagger(self, kind):
        tags = ("X", "Y") if self.is_generative or kind == "hmm-2" else ("X", "Y", "Z")
        states = {q + r: r for q in tags for r in tags} if kind == "hmm-2" else {tag: tag for tag in tags}
        moves = {
            q: {
                r: self.weight(self.is_generative and states[r] <= states[q])
                for r in states
                if r[:-1] == q[1:] and self.random() < 0.8
            }
            for q in states
        }
        start, emits = self.some(list(states)), {tag: self.some(WORDS, 0.8) for tag in tags}
        stop = None if kind == "hmm-free" else self.some(list(states))
        hmm = ps.HMM(start, moves, emits, stop, symbols=WORDS, tags=states if kind == "hmm-2" else None)
        return hmm, Tagger(start, lambda _: moves, emits, stop or dict.fromkeys(states, 1), states)

    def chain(self, kind, length):
        tags = ("X", "Y", "Z")
        start, stop, *scores = (self.some(tags, 0.85) for _ in range(length + 2))
        steps = [{q: self.some(tags) for q in tags} for _ in range(length - 1)]

        def logs(row):
            return [math.log(row[tag]) if tag in row else -math.inf for tag in tags]

        moves = np.array([[logs(step[q]) for q in tags] for step in steps])
        varies = kind == "chain-steps"
        chain = ps.Chain(list(map(logs, scores)), moves if varies else moves[0], logs(start), logs(stop), tags)
        emits = {tag: {at: row.get(tag) for at, row in enumerate(scores)} for tag in tags}
        return chain, Tagger(start, lambda at: steps[(at - 1) * varies], emits, stop, dict(zip(tags, tags)))

    def machine(self, kind):
        size = 2 if self.is_generative else 3
        states = range(size)
        arcs = []
        for q, word, r in product(states, (None, *WORDS), states):
            loops = r <= q and (word is None or self.is_generative)
            if word:
                chance = 0.45
            elif not loops:
                chance = 0.5
            else:
                chance = 0.2 if kind in ("pfsa-loops", "log") else 0.0
            if self.random() < chance:
                output = word if kind.startswith("pfsa") else self.choice((None, *WORDS))
                arcs.append((q, word, output, r, self.weight(loops)))
        start, stop = self.some(states, 0.5), self.some(states)
        if kind.startswith("pfsa"):
            model = ps.PFSA(start, [(q, w, r, p) for q, w, _, r, p in arcs], stop, states=states, symbols=WORDS)
        elif kind == "transducer":
            model = ps.Transducer(start, arcs, stop, states=states, symbols=WORDS, output_symbols=WORDS)
        else:
            model, start = as_pynini(kind, len(states), 0, arcs, stop), {0: 1}
        return model, Machine(start, arcs, stop)

    def ngram(self):
        following = (*WORDS, "</s>")
        alone, backoff = self.some(following, 1), self.some(("<s>", *WORDS), 1)
        pairs = self.some(list(product(backoff, following)), 0.5)
        grams = {(w,): (math.log(alone.get(w, 1e-9)), math.log(backoff.get(w, 1))) for w in {**backoff, **alone}}
        weight = {(q, w): pairs.get((q, w), backoff[q] * alone[w]) for q in backoff for w in following}
        arcs = [(q, w, w, w, p) for (q, w), p in weight.items() if w in WORDS]
        model = NgramModel(grams | {pair: (math.log(p), 0.0) for pair, p in pairs.items()})
        return model, Machine({"<s>": 1}, arcs, {q: weight[q, "</s>"] for q in backoff})

    def grammar(self, kind):
        names, has_empty = ("S", "A", "B"), kind == "pcfg-empty"
        shapes = [("S", ("A", "B")), ("A", ("a",)), ("B", ("b",)), (self.choice(names), (self.choice(WORDS),))]
        for rank in (0, 0, 1, 1, 2)[: 4 if self.is_generative else 5]:
            pool, longest = (names[rank + 1 :], 3 - rank) if self.is_generative else (names * 2, 3)
            rhs = tuple(self.choices((*pool, *WORDS), k=self.choice((1, 2, 2, longest))))
            shapes += [(names[rank], rhs)] if len(rhs) > 1 or rhs[0] not in names[: rank + 1] else []
        shapes += [(name, ()) for name in self.sample(names, 2)] * has_empty
        shapes += [("A", ("B",)), ("B", (self.choice(("A", "B")),))] * (kind == "pcfg-unary" and not self.is_generative)
        shapes += [("S", ("S",))] * (kind == "pcfg-unary")
        if kind == "pcfg-binary":  # in Chomsky normal form, which is what a dense chart takes
            shapes = [("S", ("A", "B")), ("S", ("B", "A")), ("A", ("B", "B")), ("A", ("a",)), ("B", ("a",))]
            shapes += [("B", ("b",)), *[("S", ("S", "B"))] * (not self.is_generative)]

        def may_loop(lhs, rhs):
            goes_back = set(rhs) & set(names[: names.index(lhs) + 1])
            return bool(goes_back) and not set(rhs) & set(WORDS) and (has_empty or len(rhs) == 1)

        rules = [(lhs, rhs, self.weight(may_loop(lhs, rhs))) for lhs, rhs in shapes]
        labels = self.choice([{"B": "A"}, {"A": None}, {"B": "S", "A": None}]) if kind == "pcfg-labels" else {}
        return ps.PCFG(rules, labels=labels), Grammar("S", rules, labels)

    def stages(self, kind, net):
        if "+" in kind:
            return [stage for part in kind.split("+") for stage in self.stages(part, net)]
        if kind.startswith("chain"):
            return [self.chain(kind, len(net.arcs))]
        if kind in ("alone", "ngram"):
            return [self.ngram()] if kind == "ngram" else []
        if kind in GRAMMARS:
            return [self.grammar(kind)]
        return [self.tagger(kind) if kind.startswith("hmm") else self.machine(kind)]


def as_pynini(arc_type, size, start, arcs, stop):
    pynini = pytest.importorskip("pynini")
    machine = pynini.Fst(arc_type)
    table = pynini.SymbolTable()
    ids = (None, *WORDS)
    for name in ("<eps>", *WORDS):
        table.add_symbol(name)
    machine.add_states(size)
    machine.set_start(start)

    def cost(weight):
        return pynini.Weight(machine.weight_type(), f"{-math.log(weight):.12f}")

    for source, reads, writes, target, weight in arcs:
        machine.add_arc(source, pynini.Arc(ids.index(reads), ids.index(writes), cost(weight), target))
    for state, weight in stop.items():
        machine.set_final(state, cost(weight))
    return machine.set_input_symbols(table).set_output_symbols(table)


@dataclass
class Case:
    kind: str
    input_kind: str
    seed: str
    arguments: tuple
    plain: list
    net: Net
    found: list
    search: dict = field(default_factory=dict)
    key: tuple = ()  # the arguments of `case_of` that give it
    way: str = ""  # how the engine is to run it

    def __post_init__(self):
        self.is_grammar, self.has_input = self.kind in GRAMMARS, self.input_kind != "none"
        self.emits = bool(self.plain) and isinstance(self.plain[-1], Tagger)
        parts = [*self.net.arcs, *(part for model in self.plain if not isinstance(model, Tagger) for part in model[1])]
        self.is_finite = all(part[-1] > RARE for part in parts) and (self.has_input or self.is_grammar)

    def infer(self, **options):
        return ps.infer(*self.arguments, **(options or self.search))

    def variant(self):
        return _built(self.kind, self.input_kind, self.seed, 1)


def _built(kind, input_kind, seed, variant):
    maker = Maker(seed, variant, input_kind == "none")
    net = maker.net(input_kind)
    stages = maker.stages(kind, net)
    models, plain = [model for model, _ in stages], [model for _, model in stages]
    if kind.startswith("chain"):
        net, arguments = net._replace(arcs=[(at, at, at + 1, 1) for at in range(len(net.arcs))]), (models[0],)
    elif input_kind in ("none", "string"):
        arguments = models, [arc[1] for arc in net.arcs] if input_kind == "string" else None
    elif input_kind == "acceptor":
        arguments = models, as_pynini("log64", 5, net.start, [(q, w, w, r, p) for q, w, r, p in net.arcs], net.stop)
    else:
        arguments = (models, ps.Lattice(*net))[not models :]
    found = parses(plain[0], net) if kind in GRAMMARS else paths(plain, net)
    for number, one in enumerate(found):
        one.number = number
    return Case(kind, input_kind, seed, arguments, plain, net, sorted(found, key=lambda one: -one.weight))


@cache
def case_of(kind, input_kind, seed):
    """The first instance that is ambiguous without its rare weights, and small enough to list."""
    for attempt in range(1000):
        with suppress(TooMany):
            case = _built(kind, input_kind, f"{kind} {input_kind} {seed} {attempt}", 0)
            if sum(one.weight > 10 * RARE for one in case.found if one.symbols) > (kind != "ngram"):
                return case
    raise AssertionError(f"no instance of {kind} over {input_kind}")
