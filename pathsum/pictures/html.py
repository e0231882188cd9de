"""What a notebook shows. Plain tables in the page's own colours, so they read in any theme and without styles."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

from grammars.automata import Automaton
from grammars.chain import Chain
from grammars.errors import PathsumError
from grammars.formats.dot import arc_word, likeliest_emissions, shown, weight_text
from grammars.frames import Frames
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.pcfg import PCFG
from grammars.tree import Tree
from grammars.units import label_of
from grammars.weights import log
from pathsum.dependency_tree import DependencyTree
from pathsum.distributions.base import is_summed
from pathsum.evidence import holds_its_input, stages_of, tags_each_word
from pathsum.learning.result import FitResult
from pathsum.pictures.selection import bracket_posteriors, heaviest, left_out
from pathsum.posteriors.base import Posterior, distribution_of
from pathsum.posteriors.dependencies import DependencyPosterior
from pathsum.prefixes import Prefix
from pathsum.structures import Parse, Path
from pathsum.table import Table, number_text

_ROWS, _STATES, _WORDS, _WORDS_A_ROW, _LETTERS = 20, 10, 48, 12, 300
_MOST_WORK = 2e8  # input arcs times model weights, or words cubed times rules: a second or so


class Cell(str):
    """Finished markup. Anything else that goes into a table is escaped."""


def as_html(x: Any) -> str | None:
    """None leaves x to its repr."""
    for kind, parts in _DISPLAYS:
        if isinstance(x, kind):
            return f"<div>{''.join(parts(x))}</div>"
    return None


def _text(value: Hashable, longest: int = 40) -> str:
    # A notebook hands text between dollars, or after a backslash, to MathJax, unless they lie in separate elements.
    return escape(shown(value, longest)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _cell(value: Hashable, intensity: float = 0, align: str = "left", tag: str = "td", longest: int = 40) -> Cell:
    shading = f";background:rgba(66,139,224,{0.5 * min(intensity, 1):.2f})" if intensity >= 0.01 else ""
    unbroken = ";white-space:nowrap" if align == "right" else ""
    return Cell(f'<{tag} style="text-align:{align}{shading}{unbroken}">{_text(value, longest)}</{tag}>')


def _probability(value: float) -> Cell:
    return _cell(number_text(value), value, "right")


def _number(text: str) -> Cell:
    return _cell(text, align="right")


def _rows(rows: Iterable[Iterable[Any]], header: Sequence[Any] = ()) -> str:
    body = [[cell if isinstance(cell, Cell) else _cell(cell) for cell in row] for row in rows]
    first_row = body[0] if body else []
    sides = ["right" if "text-align:right" in cell.partition(">")[0] else "left" for cell in first_row]
    head = "".join(_cell(name, 0, side, "th") for name, side in zip(header, sides or ["left"] * len(header)))
    lines = "".join(f"<tr>{''.join(row)}</tr>" for row in body)
    head = head and f"<thead><tr>{head}</tr></thead>"
    return f'<table style="margin:0.5em 0;width:auto;table-layout:auto">{head}<tbody>{lines}</tbody></table>'


def _title(name: str, rest: str) -> str:
    return f"<p><b>{name}</b> {_text(rest, 2 * _LETTERS)}</p>"


def _heading(x: Any) -> str:
    name = type(x).__name__
    return _title(name, repr(x)[1:-1].removeprefix(name).lstrip(": "))


def _note(text: str) -> str:
    return text and f"<p><small>{_text(text, 2 * _LETTERS)}</small></p>"


def _by_word(rows: dict[str, Sequence[Any]], total: int, what: str = "words") -> str:
    """Words across the page, in as many tables as it takes."""
    size = min(total, _WORDS)
    return "".join(
        _rows([_cell(name, tag="th"), *row[at : min(at + _WORDS_A_ROW, size)]] for name, row in rows.items())
        for at in range(0, size, _WORDS_A_ROW)
    ) + _note(left_out(size, total, what, "first"))


def _table(table: Table) -> Iterable[str]:
    header, rows, note = table.summary()

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return _cell(value, longest=80)
        return _number(number_text(value, logs=True)) if table.logs else _probability(value)

    yield _rows((map(cell, row) for row in rows), header)
    yield _note(note and f"Showing {note}.")


def _hmm(hmm: HMM) -> Iterable[str]:
    size = min(len(hmm.states), _STATES)
    transitions = hmm.sparse_transitions
    inside = (transitions.row < size) & (transitions.column < size)
    grid = np.zeros((size, size))
    np.add.at(grid, (transitions.row[inside], transitions.column[inside]), transitions.value[inside])
    ends = {} if hmm.stop is None else {"stop": hmm.stop[:size]}
    weights = np.column_stack([hmm.start[:size], grid, *ends.values()]).tolist()
    names = [_cell(state, tag="th") for state in hmm.states[:size]]
    rows = ([name, *(_cell(f"{w:.3g}" if w else "", w, "right") for w in row)] for name, row in zip(names, weights))
    emitted = (_cell(" · ".join(likeliest_emissions(hmm, tag)), longest=_LETTERS) for tag in hmm.tag_of[:size])
    yield _heading(hmm)
    yield _rows(rows, ["state", "start", *(f"→ {shown(state, 40)}" for state in hmm.states[:size]), *ends])
    yield _rows(zip(names, emitted), ["state", "emits"])
    yield _note(left_out(size, len(hmm.states), "states", "first"))


def _graph(x: Automaton | Lattice) -> Iterable[str]:
    if isinstance(x, Lattice):
        names, log_start, header = x.nodes, log(np.arange(len(x.nodes)) == x.start_node), ["node", "word", "next node"]
    else:
        names, log_start, header = x.states, x.log_start, ["state", "symbol", "next state"]

    def ends(log_weights: Any) -> str:
        live = np.flatnonzero(log_weights > -np.inf)
        named = [shown(names[n], 40) + f" ({weight_text(log_weights[n])})" * bool(log_weights[n]) for n in live[:5]]
        return (", ".join(named) or "none") + f" and {len(live) - 5:,} more" * (len(live) > 5)

    arcs = range(min(len(x.source), _ROWS))
    rows = (
        [names[x.source[n]], arc_word(x, n), names[x.target[n]], _number(weight_text(x.log_weight[n]))] for n in arcs
    )
    yield _heading(x)
    yield _rows(rows, [*header, "weight"])
    stop = "anywhere" if x.log_stop is None else ends(x.log_stop)
    yield _note(f"Start: {ends(log_start)}. Stop: {stop}. {left_out(len(arcs), len(x.source), 'arcs', 'first')}")


def _grammar(grammar: PCFG) -> Iterable[str]:
    by_lhs: dict[str, list[Any]] = defaultdict(list, {grammar.start: []})
    for rule in grammar.rules:
        by_lhs[rule.lhs].append(rule)
    rows = []
    sizes = np.array([np.inf if lhs == grammar.start else len(rules) for lhs, rules in by_lhs.items()])
    for lhs, rules in map(list(by_lhs.items()).__getitem__, heaviest(sizes, _ROWS)):
        kept = [rules[n] for n in heaviest(np.array([rule.weight for rule in rules]), 5)]
        options = [f"{shown(' '.join(map(str, rule.rhs)) or None, 60)} [{rule.weight:.3g}]" for rule in kept]
        more = f" and {len(rules) - len(kept):,} lighter" * (len(rules) > len(kept))
        rows.append([_cell(lhs, tag="th"), "→", _cell(" | ".join(options) + more, longest=2 * _LETTERS)])
    yield from (_heading(grammar), _rows(rows), _note(left_out(len(rows), len(by_lhs), "nonterminals", "richest")))


def _chain(chain: Chain) -> Iterable[str]:
    scores = chain.scores[:_ROWS, :_STATES].tolist()
    rows = ([position, *(_number(f"{score:.2f}") for score in row)] for position, row in enumerate(scores))
    notes = left_out(_ROWS, len(chain), "positions", "first"), left_out(_STATES, len(chain.states), "states", "first")
    yield from (_heading(chain), _rows(rows, ["position", *chain.states[:_STATES]]))
    yield _note(" ".join(["Log scores.", *notes]))


def _frames(frames: Frames) -> Iterable[str]:
    shown_logs = frames.log_probs[:_WORDS]
    columns = shown_logs.argmax(axis=1).tolist() if shown_logs.size else []
    symbols = [label_of(frames.units, column) for column in columns]
    scores = [_number(f"{score:.2f}") for score in shown_logs.max(axis=1, initial=-np.inf).tolist()]
    yield _heading(frames)
    yield _by_word({"best symbol": symbols, "log score": scores}, len(frames), "frames")


def _tree(tree: Tree, posteriors: Sequence[float] | None = None) -> Iterable[str]:
    """Each bracket is a cell over its words."""
    spans = tree.spans()
    if spans[-1][1] > _WORDS_A_ROW * 4 // 3 or len(spans) > 4 * _WORDS_A_ROW or any(a == b for a, b, _ in spans):
        yield f"<p><code>{_text(str(tree), 6 * _LETTERS)}</code></p>"
        return
    height, levels = [0] * spans[-1][1], defaultdict(list)
    for number, (start, end, node) in enumerate(spans):
        height[start:end] = [max(height[start:end]) + 1] * (end - start)
        text = shown(node.label, 40) + (f" {posteriors[number]:.2f}" if posteriors else "")
        cell = _cell(text, posteriors[number] if posteriors else 0.3, "center", longest=50)
        spread = f'<td colspan="{end - start}" style="border:1px solid #888;'
        levels[height[start]].append((start, end, Cell(cell.replace('<td style="', spread, 1))))
    rows = []
    for level in sorted(levels, reverse=True):
        row: list[Cell] = []
        reached = 0
        for start, end, cell in levels[level]:
            row, reached = [*row, *[Cell("<td></td>")] * (start - reached), cell], end
        rows.append([*row, *[Cell("<td></td>")] * (len(height) - reached)])
    yield _rows([*rows, [_cell(word, 0, "center", "th") for word in tree.leaves()]])


def _heads(tree: DependencyTree, posteriors: Sequence[float] = ()) -> str:
    names = ["root", *(f"{number} {shown(word, 30)}" for number, word in enumerate(tree.symbols, 1))]
    rows: dict[str, Sequence[Any]] = {"word": names[1:], "head": [names[head] for head in tree.heads]}
    if any(state is not None for state in tree.word_states):
        rows["label" if tree.labels else "tag"] = tree.word_states
    if posteriors:
        rows["P(arc)"] = [_cell(f"{value:.2f}", value) for value in posteriors]
    return _by_word(rows, len(tree.heads))


def _structure(x: Path | Parse | DependencyTree) -> Iterable[str]:
    try:
        chance = f"probability {weight_text(x.log_prob)}"
    except PathsumError as error:
        chance = f"no probability: {error}"
    yield _title(type(x).__name__, f"log weight {x.log_weight:.6g}, {chance}")
    if isinstance(x, Parse):
        yield from _tree(x.tree)
        return
    if isinstance(x, DependencyTree):
        yield _heads(x)
        return
    if x.output not in (x.symbols, x.word_states):
        yield _rows([[_cell("output", tag="th"), _cell(x.text, longest=_LETTERS)]])
    states = {"state": x.word_states} if x.word_states[:1] != (None,) else {}
    yield _by_word({"word": x.symbols, **states}, len(x.symbols))


def _is_quick(post: Posterior[Any]) -> bool:
    """A posterior is lazy, and looking at it must not start a long job."""
    models: tuple[Any, ...] = stages_of(post.model)
    arcs, nodes = (1, 10) if post.lattice is None else (len(post.lattice.source), len(post.lattice.nodes))
    if isinstance(post.model, PCFG):
        return nodes**3 * len(post.model.rules) <= 10 * _MOST_WORK
    if isinstance(post, DependencyPosterior):
        return arcs <= 150 if holds_its_input(post.model) else arcs**3 * len(post.model.tags) ** 2 <= _MOST_WORK
    size = sum(len(m.source) if isinstance(m, Automaton) else len(m.states) ** 2 for m in models)
    return arcs <= 20_000 and size * max(arcs, 100) <= _MOST_WORK


def _posterior(post: Posterior[Any]) -> Iterable[str]:
    models: tuple[Any, ...] = stages_of(post.model)
    sizes = [repr(model)[1:-1] for model in models]
    if (frames := distribution_of(post).evidence.frames) is not None:
        yield _title("Posterior", "; ".join([*sizes, repr(frames)[1:-1]]))
        yield from _heard(post, len(frames), frames.log_probs.size)
        return
    if post.lattice is not None and not holds_its_input(post.model):
        nodes, arcs = len(post.lattice.nodes), len(post.lattice.source)
        sizes.append(
            f"input of {arcs:,} tokens" if arcs == nodes - 1 else f"input of {nodes:,} nodes and {arcs:,} arcs"
        )
    yield _title("Posterior", "; ".join(sizes))
    if not _is_quick(post):
        total = f"Log total {post.log_total:.6g}. " if is_summed(distribution_of(post)) else ""
        yield _note(f"{total}It is large, so nothing is computed for display; ask for .best() or .marginals().")
        return
    try:
        yield f"<p>Total {weight_text(post.log_total)}, log total {post.log_total:.6g}.</p>"
        yield from _answers(post)
    except PathsumError as error:
        yield _title(type(error).__name__, str(error))


def _heard(post: Posterior[Any], frames: int, entries: int) -> Iterable[str]:
    states = math.prod(len(model.reported_states) for model in stages_of(post.model))
    if entries > 100_000 or (distribution_of(post).beam is None and states * frames > _MOST_WORK / 1000):
        yield _note("It is large, so nothing is computed for display; ask for .best() or .words().")
        return
    try:
        yield f"<p>Log total {post.log_total:.6g}{'' if post.is_exact else ', of what the beam kept'}.</p>"
        words = post.words()
    except PathsumError as error:
        yield _title(type(error).__name__, str(error))
        return
    rows: dict[str, Sequence[Any]] = {"word": [word.word for word in words]}
    rows["P(word)"] = [_cell(f"{word.confidence:.2f}", word.confidence) for word in words]
    if all(word.begin is not None for word in words):
        rows["begins"] = [f"{word.begin:.2f}" for word in words]
    yield _by_word(rows, len(words))


def _answers(post: Posterior[Any]) -> Iterable[str]:
    best = post.nbest(4)
    if isinstance(post, DependencyPosterior):
        yield _heads(best[0], () if post.lattice is None else post.confidences(best[0]))
        yield _note(f"The likeliest trees have probabilities {', '.join(number_text(one.prob) for one in best)}.")
        return
    if isinstance(best[0], Parse):
        yield from _tree(best[0].tree, bracket_posteriors(post, best[0]))
    elif post.lattice is not None and (post.model is None or tags_each_word(post.model)):
        words = post.words(best[0])[:_WORDS]
        rows: dict[str, Sequence[Any]] = {"position" if holds_its_input(post.model) else "word": best[0].symbols}
        if any(word.confidence < 1 - 1e-9 for word in words):
            rows["P(word)"] = [_cell(f"{word.confidence:.2f}", word.confidence) for word in words]
        if post.model is not None:
            rows["state"] = best[0].word_states
            rows["P(state)"] = [_cell(f"{w.state_confidence:.2f}", w.state_confidence or 0) for w in words]
        yield _by_word(rows, len(best[0].symbols))
    if len(_line(best[0])) > _LETTERS and (isinstance(best[0], Parse) or tags_each_word(post.model)):
        # Cut short, the runners-up would all look alike.
        yield _note(f"The likeliest have probabilities {', '.join(number_text(one.prob) for one in best)}.")
        if post.lattice is not None:
            return
    ranked = ([_probability(one.prob), _cell(_line(one), longest=_LETTERS)] for one in best)
    yield _rows(ranked, ["probability", f"likeliest {type(best[0]).__name__.lower()}s"])


def _line(x: Path | Parse) -> str:
    if isinstance(x, Path) and x.arcs and x.output == x.symbols:
        return f"{x} (through {' '.join(map(str, x.states[:_WORDS]))})" if x.word_states[:1] != (None,) else str(x)
    return str(x) or "ε"


def _prefix(prefix: Prefix) -> Iterable[str]:
    bits = [_cell(f"{value + 0.0:.2f}", value / 16) for value in prefix.surprisals(2)[:_WORDS].tolist()]
    yield _heading(prefix)
    yield _by_word({"word": prefix.tokens, "surprisal, bits": bits}, len(prefix.tokens))
    try:
        following = prefix.next_symbols().top(5)
        yield _rows(
            (["(the end)" if word is None else word, _probability(p)] for word, p in following), ["next", "probability"]
        )
    except PathsumError as error:
        yield _title(type(error).__name__, str(error))


def _fit(result: FitResult) -> Iterable[str]:
    series = {"log likelihood": result.log_likelihoods, "held out": result.held_out_log_likelihoods}
    series = {name: values for name, values in series.items() if values}
    size = len(result.log_likelihoods)
    steps = sorted({round(step) for step in np.linspace(0, size - 1, min(size, 6))})
    rows = ([step, *(_number(f"{v[step]:,.4f}" if step < len(v) else "") for v in series.values())] for step in steps)
    yield _title("FitResult", f"{result.summary()}; {repr(result.model)[1:-1]}")
    yield _rows(rows, ["updates so far", *series])


_DISPLAYS: tuple[tuple[Any, Any], ...] = (
    (Table, _table),
    (Posterior, _posterior),
    (Path | Parse | DependencyTree, _structure),
    (Tree, _tree),
    (HMM, _hmm),
    (Automaton | Lattice, _graph),
    (PCFG, _grammar),
    (Chain, _chain),
    (Frames, _frames),
    (Prefix, _prefix),
    (FitResult, _fit),
)
