from gpusketch.primitives.scatter_cells.reference import *
