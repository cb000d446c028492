"""Quantiles within a relative error."""
