from gpusketch.primitives.murmur.reference import *
