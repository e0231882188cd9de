"""Samples and the k best paths, from any route's backward values."""
