"""Steps of the active set, with sweeps between them that move its free boundary far."""

import math

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from pyomo_recr.driver.findings import Steps
from pyomo_recr.lcp_forms import System
from pyomo_recr.methods.active_set import active_set
from pyomo_recr.methods.projected_jacobi import ProjectedJacobi
from pyomo_recr.search.crossover import if_exact
from pyomo_recr.search.task import Task

FEWEST_SWEEPS = 25  # on a narrower band a factorisation is so cheap that sweeps gain nothing
PROGRESS = 0.5  # a step must leave at most this share of the violated pairs, or the interior point is the better way


def fits(task: Task) -> bool:
    system = task.forms.tightened.system
    if not system.is_square or isinstance(system.matrix, np.ndarray):
        return False
    diagonal = system.K.diagonal()
    return bool(diagonal.all() and (diagonal[: system.pairs] > 0).all())  # an equation may have either sign


def smooth(task: Task) -> Steps:
    form, system = task.forms.tightened, task.forms.tightened.system
    if (sweeps := _sweeps_per_step(system)) < FEWEST_SWEEPS:
        return
    smoother, y, fewest = ProjectedJacobi(system), np.zeros(system.size), math.inf
    while np.isfinite(y := smoother.swept(y, sweeps)).all():
        task.monitor.check()
        if (point := next(active_set(system, y, task.factor, aim=smoother.aim(y)[: system.pairs]), None)) is None:
            return
        yield from if_exact(task, form, point, "smoothing")
        yield None
        y, violated = point, system.progress(point, system.values(point))[1]
        if not 0 < violated <= PROGRESS * fewest:
            return
        fewest = violated


def _sweeps_per_step(system: System) -> int:
    """About half a factorisation's worth: on a plane mesh, its width."""
    K = system.K[: system.size]
    place, entries = np.argsort(reverse_cuthill_mckee(K)), K.tocoo()
    return int(min(np.abs(place[entries.row] - place[entries.col]).max(), math.sqrt(system.size)))
