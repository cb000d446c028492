from dataclasses import replace

import numpy as np

from gpusketch.arrays import Array
from gpusketch.backends.interface import DeviceBackend
from gpusketch.backends.plans import plan_plain


def row_products(
    backend: DeviceBackend, left: Array, left_shift: int, right: Array, right_shift: int
) -> Array:
    digits, width = backend.zeros((len(left), 8), np.int64), left.shape[1]
    plan = replace(plan_plain(width, backend.limits), groups=len(left))
    backend.launch("row_products", plan, left, left_shift, right, right_shift, digits)
    return digits
