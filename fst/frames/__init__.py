"""Sums over a network's frames for a small machine that is laid out once."""
