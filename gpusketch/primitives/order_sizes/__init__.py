from gpusketch.primitives.order_sizes.reference import *
