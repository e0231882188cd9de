"""The composition as a graph with all of its arcs."""
