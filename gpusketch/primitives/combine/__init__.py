from gpusketch.primitives.combine.reference import *
