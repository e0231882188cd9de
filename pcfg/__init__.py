"""The chart: grammar compilation, inside, outside and the compiled kernels."""
