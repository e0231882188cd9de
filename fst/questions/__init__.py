"""Questions that are written once, over the operations of a composition or over its graph."""
