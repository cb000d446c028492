"""Least squares and low-rank factorisations, by way of projections."""

from gpusketch.linalg.least_squares import Solution, lstsq
from gpusketch.linalg.low_rank import svd

__all__ = ["Solution", "lstsq", "svd"]
