"""Models from annotated data."""
