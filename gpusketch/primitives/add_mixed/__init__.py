from gpusketch.primitives.add_mixed.reference import *
