from gpusketch.primitives.project_back.reference import *
