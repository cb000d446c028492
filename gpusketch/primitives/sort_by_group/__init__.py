from gpusketch.primitives.sort_by_group.reference import *
