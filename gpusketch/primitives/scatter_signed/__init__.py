from gpusketch.primitives.scatter_signed.reference import *
