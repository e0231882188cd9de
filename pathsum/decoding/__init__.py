"""Ways to choose one answer, or a few, from a posterior."""
