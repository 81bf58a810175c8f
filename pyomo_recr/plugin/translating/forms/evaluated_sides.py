"""A pair with a side that Python has evaluated to True, which may have been slack or tight.

Holding the other side tight is right either way. The problem without that is the wider reading.
"""

from math import isfinite

import numpy as np

from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.reading.pairs import EVALUATED
from pyomo_recr.plugin.translating.builder import Builder
from pyomo_recr.plugin.translating.signs import Signs


def translate(builder: Builder, signs: Signs) -> None:
    for row in np.searchsorted(builder.written.rows, builder.written.shapes.undecided).tolist():
        origin = builder.origin_of("row", row)
        if origin.scope is not None:
            raise refusal(origin.component, EVALUATED)
        builder.held[row] = next(filter(isfinite, builder.ends(row)), -builder.offset(row))
