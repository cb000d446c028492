from gpusketch.primitives.larger_than.reference import *
