from gpusketch.primitives.scatter_max.reference import *
