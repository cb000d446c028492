"""The "cuda" back end: the only importer of CuPy.

This file, `plans`, `signatures` and `source` do not import it, so they work without it.
"""
