from gpusketch.primitives.small_pairs.reference import *
