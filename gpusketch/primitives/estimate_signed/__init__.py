from gpusketch.primitives.estimate_signed.reference import *
