"""H-ReCR: P-ReCR while it makes progress, then ReQR from its last point."""

import numpy as np

from pyomo_recr.lcp_forms import Slcc, Start, Steps
from pyomo_recr.methods.paper.p_recr import p_recr
from pyomo_recr.methods.paper.reqr import descend
from pyomo_recr.methods.paper.steps import violated
from pyomo_recr.monitor import Monitor
from pyomo_recr.options import Options
from pyomo_recr.subsolvers.protocol import Factory


def h_recr(form: Slcc, options: Options, lo: Factory, qo: Factory, monitor: Monitor, start: Start = None) -> Steps:
    merits: list[float] = []  # f_q + |I_+| at each step
    for method, t in p_recr(form, options, lo, qo, monitor, start):  # Steps 0 and 1
        yield method, t
        x, w = form.sides(t)
        merits.append(float(x @ np.abs(w) + np.count_nonzero(violated(x, w))))
        if len(merits) > 1 and _switches(merits, options.switch_threshold):
            break
    if merits:  # Step 2
        yield from descend(form, t, options.max_iterations - (len(merits) - 1), options.epsilon, qo, monitor)


def _switches(merits: list[float], threshold: float) -> bool:
    """rho_1 < threshold (little of the first merit is left) or rho_2 <= threshold (the last step gained little)."""
    first, previous, last = merits[0], merits[-2], merits[-1]
    return last < threshold * first or previous - last <= threshold * previous
