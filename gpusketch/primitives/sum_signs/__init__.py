from gpusketch.primitives.sum_signs.reference import *
