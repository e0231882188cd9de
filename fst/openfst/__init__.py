"""All that calls OpenFst, through pynini."""
