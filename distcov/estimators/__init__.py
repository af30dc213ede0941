"""Fitting weight functions, values and models to arrays."""
