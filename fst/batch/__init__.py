"""Many strings under one model, with no Python object for each."""
