from gpusketch.primitives.misfit.reference import *
