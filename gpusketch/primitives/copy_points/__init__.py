from gpusketch.primitives.copy_points.reference import *
