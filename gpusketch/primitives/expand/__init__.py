from gpusketch.primitives.expand.reference import *
