from gpusketch.primitives.add_product.reference import *
