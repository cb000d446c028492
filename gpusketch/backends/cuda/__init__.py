"""The "cuda" back end: the only importer of CuPy.

`signatures` and `source` do not import it, so they work without it.
"""
