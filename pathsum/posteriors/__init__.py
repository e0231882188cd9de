"""Posteriors: the questions, written once in `base`, and what paths and trees each supply for them."""
