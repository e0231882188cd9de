"""The arithmetic that `fst` and `pcfg` share: semirings, and exact sums over cyclic graphs and hypergraphs."""
