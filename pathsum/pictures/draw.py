"""Which picture fits what."""

from __future__ import annotations

import inspect
import math
import os
from collections.abc import Callable
from typing import Any

from fst import is_fst
from grammars.automata import PFSA, Automaton
from grammars.chain import Chain
from grammars.dependencies import Dependencies
from grammars.dependency_grammar import DependencyGrammar
from grammars.dependency_sentence import DependencySentence
from grammars.errors import PathsumError, listed, unknown_name
from grammars.frames import Frames
from grammars.hmm import HMM
from grammars.lattice import Lattice
from grammars.pcfg import PCFG
from grammars.support.options import checks_options
from grammars.text.source import PathLike
from grammars.tree import Tree
from grammars.weights import whole_number
from pathsum.dependency_tree import DependencyTree
from pathsum.evidence import as_model, holds_its_input, tags_each_word, tokens_of
from pathsum.inference import infer
from pathsum.learning.result import FitResult
from pathsum.pictures import alignments, arcs, graphs, grids, parses, series
from pathsum.pictures.picture import Picture, format_of
from pathsum.pictures.selection import arcs_along, is_string
from pathsum.posteriors.base import Posterior, distribution_of
from pathsum.posteriors.dependencies import DependencyPosterior
from pathsum.posteriors.trees import TreePosterior
from pathsum.prefixes import Prefix
from pathsum.structures import Parse, Path, Structure
from pathsum.table import Table

KINDS = ("automaton", "lattice", "trellis", "heatmap", "chart", "tree", "arcs", "alignment", "surprisal", "curve")

_INSTEAD = {
    PCFG: "draw its posterior over a sentence",
    DependencyGrammar: "draw its posterior over a sentence",
    Path: "draw its posterior, with mark=path",
    Table: "a heat map needs two axes, as in table[0] or table[:, :, 'NP']",
}

Drawer = tuple[Callable[..., Picture], Any]


@checks_options
def draw(
    x: Any,
    path: PathLike | None = None,
    *,
    kind: str | None = None,
    mark: Structure | None = None,
    limit: int | None = None,
    words: Any = None,
) -> Picture:
    """A picture of a model, lattice, posterior, table, tree, prefix or fit. `path` saves it as SVG, PNG or PDF.

    `kind` is "automaton", "lattice", "trellis", "heatmap", "chart", "tree", "arcs", "alignment", "surprisal" or
    "curve"; the default suits x. `mark` is a path or tree of the posterior to show in place of the best. `limit` is the
    most arcs, words or frames. Over Frames, `words` is a transcript or what `align` gave. Otherwise `words` heads the
    columns of a trellis, heat map or arcs that have none of their own, as of a Chain or a table.
    """
    if isinstance(x, str | os.PathLike) and path is not None:
        raise PathsumError("draw takes the object first, then a file's name")
    if kind is not None and kind not in KINDS:
        raise unknown_name("kind of picture", kind, KINDS)
    if path is not None:
        format_of(path)
    fitting = _fitting(as_model(x) if is_fst(x) else x)
    name = "posterior" if isinstance(x, Posterior) else type(x).__name__
    if not fitting:
        usual = "draw takes a model, lattice, posterior, table, tree, prefix or the result of fit"
        raise PathsumError(f"there is no picture of this {name}; {_INSTEAD.get(type(x), usual)}")
    kind = kind or next(iter(fitting))
    if kind not in fitting:
        raise PathsumError(f"the kind {kind!r} does not fit this {name}; use {listed(fitting)}")
    drawer, subject = fitting[kind]
    options: dict[str, Any] = {} if limit is None else {"limit": whole_number(limit, "limit", 1)}
    if mark is not None:
        options["mark"] = _checked_mark(subject, mark)
    if words is not None:
        options["words"] = tokens_of(words)
    for option in options.keys() - inspect.signature(drawer).parameters.keys():
        raise PathsumError(f"this {kind} takes no {option}=")
    picture = drawer(subject, **options)
    if path is not None:
        picture.save(path)
    return picture


def _fitting(x: Any) -> dict[str, Drawer]:
    """The default comes first."""
    if isinstance(x, Posterior):
        return _of_posterior(x)
    if isinstance(x, Chain | Dependencies):
        return _of_posterior(infer(x))
    if isinstance(x, DependencyTree | DependencySentence):
        return {"arcs": (arcs.of_tree, x)}
    if isinstance(x, Frames):
        return {"alignment": (alignments.of_frames, x)}
    if isinstance(x, Lattice):
        return {"lattice": (graphs.lattice, infer(x)), "automaton": (graphs.automaton, x)}
    if isinstance(x, HMM | Automaton):
        return {"automaton": (graphs.automaton, x)}
    if isinstance(x, Table) and len(x.shape) == 2:
        return {"heatmap": (grids.heatmap, x)}
    if isinstance(x, Tree | Parse):
        return {"tree": (parses.tree, x)}
    if isinstance(x, Prefix):
        return {"surprisal": (series.surprisal, x)}
    return {"curve": (series.curve, x)} if isinstance(x, FitResult) else {}


def _of_posterior(post: Posterior[Any]) -> dict[str, Drawer]:
    if distribution_of(post).own_evidence.frames is None:
        return _without_frames(post)
    others = _without_frames(post) if isinstance(post, TreePosterior) else {"lattice": (_word_lattice, post)}
    return {"alignment": (alignments.of_posterior, post), **others}


def _word_lattice(post: Posterior[Any], limit: int = 60) -> Picture:
    return graphs.lattice(infer(post.to_lattice()), limit=limit)


def _without_frames(post: Posterior[Any]) -> dict[str, Drawer]:
    model, lattice = post.model, post.lattice
    drawers: dict[str, Callable[..., Picture]]
    if isinstance(post, DependencyPosterior):
        has_input = lattice is not None and not holds_its_input(model)
        return {"arcs": (arcs.of_posterior, post), **({"lattice": (graphs.lattice, post)} if has_input else {})}
    if model is None:
        drawers = {"lattice": graphs.lattice}
    elif lattice is None:
        drawers = {"tree": parses.tree} if isinstance(post, TreePosterior) else {"trellis": graphs.composition}
    elif isinstance(post, TreePosterior):
        drawers = {"tree": parses.tree, "chart": parses.chart, "lattice": graphs.lattice}
    else:
        in_step = tags_each_word(model) or (isinstance(model, PFSA) and (model.label >= 0).all())
        drawers = {"trellis": grids.trellis if in_step and is_string(lattice) else graphs.composition}
        drawers |= {"heatmap": grids.heatmap} | ({} if holds_its_input(model) else {"lattice": graphs.lattice})
        if not is_string(lattice):
            drawers = {"lattice": graphs.lattice} | drawers
    return {kind: (drawer, post) for kind, drawer in drawers.items()}


def _checked_mark(post: Any, mark: Any) -> Structure:
    if isinstance(post, DependencyPosterior) and isinstance(mark, DependencyTree):
        if post.lattice is not None:
            post.confidences(mark)  # which refuses a tree of another input
        return mark
    if isinstance(post, Posterior) and isinstance(mark, Parse if isinstance(post, TreePosterior) else Path):
        if post.lattice is None:
            return mark
        words, read = post.lattice.words, mark.word_arcs
        states = mark.word_states if post.model is not None and isinstance(mark, Path) else ()
        names = [node.label for *_, node in mark.tree.spans()] if isinstance(mark, Parse) else states
        fits = read is not None and tuple(words[arc] for arc in read if arc < len(words)) == mark.symbols
        along = arcs_along(post.lattice, post.arc_marginals(), read or ()) if fits else []
        end = post.lattice.target[along[-1]] if along else post.lattice.start_node
        if (
            fits
            and post.lattice.log_stop[end] > -math.inf
            and set(names) <= {None, *list(post.marginals().axes.values())[-1]}
        ):
            return mark
    raise PathsumError("mark= takes a path or a parse of the posterior that is drawn, such as one of its nbest")
