"""Events: what users write, and how it is compiled against a trellis or a chart."""
