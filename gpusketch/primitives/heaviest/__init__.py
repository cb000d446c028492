from gpusketch.primitives.heaviest.reference import *
