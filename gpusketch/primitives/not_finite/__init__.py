from gpusketch.primitives.not_finite.reference import *
