"""Inside and outside for a chart in which most spans hold something.

Spans are filled one start at a time, right to left. An item gets a *record* at a start only once it is found there, and
the record's values for all ends lie together. Right tails are copied, so that their values for all starts lie together
too. The sum over split points is then a dot product of two runs of memory.

Scaled spans each have their own scale, and outside values are scaled so that inside times outside is the posterior.
"""
