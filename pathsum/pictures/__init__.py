"""What a notebook shows, and what `draw` draws."""
