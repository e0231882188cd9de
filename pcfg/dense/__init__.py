"""Inside and outside as matrix products, for a string and a grammar in which most binary rules exist."""
