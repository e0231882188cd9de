"""Finite-state inference: composition, shortest distance and the compiled kernels."""
