"""Distinct counts with set operations."""
