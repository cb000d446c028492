"""Distinct counts of streams without deletions: HyperLogLog and MinHash."""

from gpusketch.formats.old_modules import public_name

__getattr__ = public_name  # Older pickles look for both classes here.
