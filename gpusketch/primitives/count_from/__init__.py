from gpusketch.primitives.count_from.reference import *
