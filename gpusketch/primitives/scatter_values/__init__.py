from gpusketch.primitives.scatter_values.reference import *
