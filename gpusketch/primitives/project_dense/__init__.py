from gpusketch.primitives.project_dense.reference import *
