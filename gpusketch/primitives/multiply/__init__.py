from gpusketch.primitives.multiply.reference import *
