from gpusketch.primitives.sum_equal.reference import *
