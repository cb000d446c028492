from gpusketch.primitives.value_pages.reference import *
