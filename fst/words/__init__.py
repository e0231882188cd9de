"""Whole words, gathered from a graph of letters, phones or frames."""
