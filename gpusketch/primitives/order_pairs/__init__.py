from gpusketch.primitives.order_pairs.reference import *
