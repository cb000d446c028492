from gpusketch.primitives.sum_columns.reference import *
