from gpusketch.primitives.count_known.reference import *
