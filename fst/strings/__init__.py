"""Weights of strings and their prefixes that need no composition."""
