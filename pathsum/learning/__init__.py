"""Expectation-maximisation for every kind of model, on threads or on a Dask cluster."""
