"""The unit of which some numbers are whole multiples."""

from fractions import Fraction
from math import gcd, lcm

import numpy as np

from pyomo_recr.linalg.storage import Vector
from pyomo_recr.linalg.sums import FEW_EPS

LARGEST = 10**6  # multiple: with more, a tolerance on the sum would blur whole numbers


def common_unit(values: Vector) -> float | None:
    """The largest, or None if there is no such unit, or it is too small. No value may be zero."""
    sizes = np.unique(np.abs(values))
    ratios = [Fraction(ratio).limit_denominator(LARGEST) for ratio in (sizes / sizes[0]).tolist()]
    denominator = lcm(*(ratio.denominator for ratio in ratios))
    if denominator * ratios[-1] > LARGEST:
        return None
    unit = float(sizes[0]) * gcd(*(int(ratio * denominator) for ratio in ratios)) / denominator
    multiples = sizes / unit
    return unit if (np.abs(multiples - np.round(multiples)) <= FEW_EPS * multiples).all() else None
