from gpusketch.primitives.row_products.reference import *
