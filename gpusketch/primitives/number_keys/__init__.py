from gpusketch.primitives.number_keys.reference import *
