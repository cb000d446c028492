from gpusketch.primitives.summarise.reference import *
