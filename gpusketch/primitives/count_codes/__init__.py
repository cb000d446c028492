from gpusketch.primitives.count_codes.reference import *
