from gpusketch.primitives.count_marks.reference import *
