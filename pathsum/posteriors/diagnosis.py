"""Why the evidence is impossible, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from grammars.algebra.semiring import MAX
from grammars.automata import decoded
from grammars.chain import Chain
from grammars.errors import listed

if TYPE_CHECKING:
    from pathsum.posteriors.paths import PathPosterior
    from pathsum.posteriors.trees import TreePosterior


def why_no_path(post: PathPosterior) -> str:
    evidence = post._evidence
    if evidence.is_absent or not post._models:
        return f"the {'model' if post._models else 'lattice'} has no path from its start to an end"
    unknown = "" if isinstance(post.model, Chain) else evidence.unknown_words(post._models[0].vocabulary)
    if evidence.is_string and (unknown or not len(evidence.tokens)):
        return f"no path: {unknown or 'the input is empty'}"
    reached = post._route.reached()
    if not evidence.is_string:
        names = [
            evidence.lattice.nodes[node]
            for node in np.setdiff1d(reached, evidence.lattice.source[np.isin(evidence.lattice.target, reached)])
        ]
        return f"no path: the last ones die at node {names[-1] if names else evidence.lattice.start!r}" + (
            f"; {unknown}" if unknown else ""
        )
    last = int(reached.max(initial=0))
    if last == len(evidence.tokens):
        return f"no path: all {last} tokens can be read, but no path can stop after the last"
    return f"no path: the last one dies at position {last}" + (
        "" if isinstance(post.model, Chain) else f", on {evidence.words[last]!r}"
    )


def why_no_parse(post: TreePosterior) -> str:
    evidence, grammar = post._evidence, post.model
    if evidence.is_absent:
        return f"no parse: {grammar.start} derives no string"
    if evidence.is_string and not len(evidence.tokens):
        return f"no parse: the input is empty, and {grammar.start} cannot be"
    start, end, label, _ = post._solver(MAX).constituents(outside=False)
    whole = (start == post._given.start) & (post._given.log_stop[end] > -np.inf)
    covering = decoded(post._labels.labels, np.unique(label[whole]))
    reasons = [evidence.unknown_words(grammar.vocabulary)]
    if covering:
        reasons.append(f"the input is covered by {listed(covering)}, but the start symbol is {grammar.start!r}")
    elif len(label) and evidence.is_string:
        widest = np.argmax(end - start)
        labels = decoded(post._labels.labels, np.unique(label[(start == start[widest]) & (end == end[widest])]))
        span = int(start[widest]), int(end[widest])
        reasons.append(f"no symbol covers the input; the widest span is {span}, as {listed(labels)}")
    return "no parse: " + ("; ".join(filter(None, reasons)) or "no symbol covers the input")
