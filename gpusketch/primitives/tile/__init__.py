from gpusketch.primitives.tile.reference import *
