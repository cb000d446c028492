from gpusketch.primitives.float_keys.reference import *
