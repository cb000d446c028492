from gpusketch.primitives.min_hashes.reference import *
