"""The ways to compute a composition. All give the same answers."""
