from gpusketch.primitives.hash_text.reference import *
