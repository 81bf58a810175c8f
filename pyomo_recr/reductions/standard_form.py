"""The paper's form: w = Mx + Qz - r >= 0, Ax + Bz = b, x, z >= 0, x'w = 0.

`slcc` shifts and splits the pairs, but leaves bounds on z and ranges on the rows, as the methods like
them. `standard_form` goes the rest of the way, with slacks and split variables.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from pyomo_recr.lcp_forms import Slcc, System
from pyomo_recr.problem import Indices, Problem, Vector
from pyomo_recr.reductions.alignment import align


@dataclass(frozen=True, eq=False)
class Shifted:
    """An `Slcc` whose variables t give the system's as y = lift @ t + shift."""

    system: System
    slcc: Slcc
    pair: Indices
    lift: sp.csr_array
    shift: Vector

    def invert(self, t: Vector) -> Vector:
        return self.lift @ t + self.shift

    def forward(self, y: Vector) -> Vector:
        t, count = self.lift.T @ (y - self.shift), self.system.pairs
        t[count : len(self.pair)] = np.maximum(-self.system.values(y)[self.pair[count:]], 0)
        return t


def slcc(system: System) -> Shifted:
    """x is the distance from a pair's bound. A range adds a second pair, with a variable s of its own:

    x = y - low against F + s, and s against high - y.
    """
    count, size, K = system.pairs, system.size, system.K
    ranged = np.flatnonzero(np.isfinite(system.low) & np.isfinite(system.high))
    extra = len(ranged)
    way, shift = np.ones(size), np.zeros(size)
    way[:count] = np.where(np.isfinite(system.low), 1.0, -1.0)
    shift[:count] = np.where(np.isfinite(system.low), system.low, system.high)
    columns = np.arange(size) + extra * (np.arange(size) >= count)
    lift = sp.csr_array((way, (np.arange(size), columns)), (size, size + extra))
    F, constant = K @ lift, K @ shift + system.q

    s = sp.csr_array((np.ones(extra), (ranged, count + np.arange(extra))), (count, size + extra))
    W = sp.vstack([sp.diags_array(way[:count]) @ F[:count] + s, -lift[ranged]], format="csr")
    r = -np.concatenate([way[:count] * constant[:count], (system.high - system.low)[ranged]])

    lower, upper = system.lower - np.append(shift, constant), system.upper - np.append(shift, constant)
    equations = size + count + np.arange(system.equations)
    lower[equations] = upper[equations] = -constant[equations - size]
    bounded = np.isfinite(lower) | np.isfinite(upper)
    bounded[count:size] = False
    rows = sp.vstack([lift, F], format="csr")[np.flatnonzero(bounded)]
    z_bounds = system.lower[count:size], system.upper[count:size]
    form = Slcc(W, r, rows, lower[bounded], upper[bounded], *z_bounds)
    return Shifted(system, form, np.append(np.arange(count), ranged), lift, shift)


def square_lcp(system: System) -> tuple[Vector, Vector, Callable[[Vector], Vector]]:
    """A square system, less its side conditions, as a dense LCP: M, q, and the map from its x to y.

    A free variable is the difference of two, which stand against its equation's two inequalities.
    """
    free = np.full(len(system.lower), np.inf)
    shifted = slcc(replace(system, lower=-free, upper=free))
    form = shifted.slcc
    M, q, n = form.matrix.toarray(), -np.append(form.r, form.row_lower), form.n
    M = np.block([[M, -M[:, n:]], [-M[n:], M[n:, n:]]])
    return M, np.append(q, -q[n:]), lambda x: shifted.invert(x[: len(q)] - np.append(np.zeros(n), x[len(q) :]))


@dataclass(frozen=True, eq=False)
class StandardForm:
    """The problem's variables are lift @ concatenate([x, z]) + shift."""

    M: sp.csr_array
    Q: sp.csr_array
    A: sp.csr_array
    B: sp.csr_array
    r: Vector
    b: Vector
    lift: sp.csr_array
    shift: Vector


def standard_form(problem: Problem) -> tuple[StandardForm, Indices]:
    """The form, and the pair that each x[i] comes from."""
    alignment = align(problem)
    shifted = slcc(alignment.system)
    form, spread, origin = _with_plain_z(shifted.slcc)
    rows, slacks, b = _with_slacks(form)
    n, lift = form.n, shifted.lift[alignment.position]

    def widened(matrix: sp.csr_array) -> sp.csr_array:
        return sp.hstack([matrix, sp.csr_array((matrix.shape[0], slacks.shape[1]))], format="csr")

    B, shift = sp.hstack([rows[:, n:], slacks], format="csr"), lift @ origin + shifted.shift[alignment.position]
    M, Q = form.W[:, :n], widened(form.W[:, n:])
    return StandardForm(M, Q, rows[:, :n], B, form.r, b, widened(lift @ spread), shift), shifted.pair


def _with_plain_z(form: Slcc) -> tuple[Slcc, sp.csr_array, Vector]:
    """The same system with z >= 0 alone, and the map t = spread @ new t + origin."""
    lower = np.append(np.zeros(form.n), form.z_lower)
    upper = np.append(np.full(form.n, np.inf), form.z_upper)
    below, above, identity = np.isfinite(lower), np.isfinite(upper), sp.eye_array(len(lower), format="csr")
    origin, boxed = np.where(below, lower, np.where(above, upper, 0.0)), np.flatnonzero(below & above)
    turned = sp.diags_array(np.where(above & ~below, -1.0, 1.0))
    spread = sp.hstack([turned, -identity[:, np.flatnonzero(~below & ~above)]], format="csr")
    rows = sp.vstack([form.rows, identity[boxed]], format="csr")
    count = spread.shape[1] - form.n
    row_lower = np.append(form.row_lower, np.full(len(boxed), -np.inf)) - rows @ origin
    row_upper = np.append(form.row_upper, upper[boxed]) - rows @ origin
    W, r = form.W @ spread, form.r - form.W @ origin
    return Slcc(W, r, rows @ spread, row_lower, row_upper, np.zeros(count), np.full(count, np.inf)), spread, origin


def _with_slacks(form: Slcc) -> tuple[sp.csr_array, sp.csr_array, Vector]:
    """The rows as equations: rows @ t + slacks @ s = b with s >= 0."""
    equal = form.row_lower == form.row_upper
    below, above = (np.flatnonzero(np.isfinite(ends) & ~equal) for ends in (form.row_lower, form.row_upper))
    order = np.concatenate([np.flatnonzero(equal), below, above])
    signs = np.append(-np.ones(len(below)), np.ones(len(above)))
    at = np.arange(len(signs))
    slacks = sp.csr_array((signs, (np.count_nonzero(equal) + at, at)), (len(order), len(signs)))
    b = np.concatenate([form.row_lower[equal], form.row_lower[below], form.row_upper[above]])
    return form.rows[order], slacks, b


@dataclass(frozen=True, eq=False)
class Witness:
    """The paper's evidence for a solution, in the standard form.

    (x, z) minimises c_x'x + c_z'z over the relaxation, and (u, v) is an optimal dual with u >= x.
    """

    c_x: Vector
    c_z: Vector
    u: Vector
    v: Vector


def witness(problem: Problem, v: Vector) -> Witness:
    alignment, (form, pair) = align(problem), standard_form(problem)
    x = slcc(alignment.system).forward(alignment.forward(v))[: len(pair)]
    return Witness(form.M.T @ x, form.Q.T @ x, x, np.zeros(len(form.b)))
