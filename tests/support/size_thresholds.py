"""The sizes past which the engine works in another way, turned down so that the smallest job is past them.

A compiled kernel has its constants frozen in, so only the first setting runs compiled.
"""

import math

from fst.sparse.cascade import KEY_BITS

# Python cuts the work into pieces, and calls a kernel on each.
PIECES = {
    "fst.sparse.result.ARCS_IN_A_WINDOW": 2,
    "fst.sparse.index.TOKENS_IN_A_SLICE": 2,
    "fst.sparse.room.FIRST_ROOM": 2,
    "fst.sparse.search.MANY_TOKENS": 0,
    "fst.dense.passes.PRODUCTS_IN_A_SLICE": dict.fromkeys(range(3), 0),
    "fst.choice.LONG_STRING": 0,
    "fst.dense.passes.FEW_CELLS": 0,
    "fst.choice.MOST_VITERBI_PRODUCTS": 0,
    "fst.dense.passes.MOST_SPARE_CELLS": 0,
    "fst.traversal.k_best.STEPS_TOGETHER": 1,
    "fst.batch.string_batch.LEAST_PRODUCTS": 1,
    "fst.batch.string_batch.LEAST_STRINGS": 1,
    "fst.strings.ngram_scores._SLICE": 1,
    "pcfg.grammar.matrices.FEWEST_RULES": 0,
    "pcfg.dense.sums.PAIRS_AT_ONCE": 0,
    "pcfg.runs.store.SLICE": 1,
    "pcfg.runs.store.SLICE_IN_LOGS": 1,
    "pcfg.runs.store.ENTRIES_AT_ONCE": 1,
    "pcfg.runs.store.NODES_PER_WORD": 1,
    "pcfg.runs.store.SMALL_POOL": 0,
    "pcfg.runs.store.LARGEST_POOL": 0,
    "pcfg.lists.store.SLICE": 1,
    "pcfg.dependency.solve.STEPS_A_SLICE": 1,
    "grammars.algebra.ngram_trie._SLICE": 1,
    "pathsum.events.constraints.MOST_REMEMBERED": 1,
    "pathsum.distributions.output_words.FEW_PATHS": 1,
}

# A kernel stops by itself after a slice of its work, and is called again.
SLICES = {
    "fst.sparse.token_passing.ARCS_IN_A_SLICE": 1,
    "fst.explicit.product.ARCS_IN_A_SLICE": 1,
    "fst.traversal.k_best.OPTIONS_IN_A_SLICE": 1,
    "fst.traversal.sampling.OPTIONS_IN_A_SLICE": 1,
    "fst.words.lattice.STRETCHES_IN_A_SLICE": 1,
    "fst.dense.string_loops.SHORT_ROW": 0,
    "fst.dense.exponentials.ROWS_AT_ONCE": 1,
    "grammars.algebra.ranking.BUCKETS": 2,
    "pcfg.lists.inside.SIGNATURE_BITS": 2,
}

# A large model is held in another form.
FORMS = {
    "fst.choice.FEW_STATES": 0,
    "fst.choice.LEAST_FOR_A_MATRIX": 2,
    "fst.dense.side_by_side.FEW_STATES": 0,
    "fst.choice.MOST_CONSTRAINED_CELLS": 0,
    "fst.routes.dense.MOST_EDGE_CELLS": 0,
    "fst.routes.tabulation.MOST_DENSE_CELLS": 0,
    "pcfg.routes.FEW_NODES": 0,
    "pcfg.routes.MOST_NODES": 0,
    "grammars.algebra.distance.LARGEST_DENSE": 0,
}

# No model has dense rows, and each state has so many bits that a key is as wide as it may be.
WIDE_KEYS = {
    "fst.choice.MOST_ENTRIES": 0,
    "fst.choice.FEW_STATES": 0,
    "fst.choice.CROWDED": math.inf,
    "fst.sparse.cascade.state_bits": lambda machines: [44 // len(machines)] * len(machines),
    "grammars.algebra.distance.LARGEST_DIRECT": 0,
}

SETTINGS = {
    "pieces": PIECES,
    "slices": PIECES | SLICES,
    "forms": FORMS | {"fst.choice.EVENT_BITS": KEY_BITS},  # a cascade's states no longer fit in a key
    "wide keys": WIDE_KEYS | {"grammars.algebra.distance.LARGEST_DENSE": 0},
}


def turn_down(setting, request):
    """For the length of one test."""
    if setting != "pieces":
        request.getfixturevalue("uncompiled")
    monkeypatch = request.getfixturevalue("monkeypatch")
    for name, value in SETTINGS[setting].items():
        monkeypatch.setattr(name, value)
