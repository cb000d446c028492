from gpusketch.primitives.repeats.reference import *
