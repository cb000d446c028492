from gpusketch.primitives.least_hashes.reference import *
