"""Models and inputs as immutable data, their file formats, and what `fst` and `pcfg` both stand on."""
