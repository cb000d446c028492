from gpusketch.primitives.project_sparse.reference import *
