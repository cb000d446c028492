"""Exact differences."""
