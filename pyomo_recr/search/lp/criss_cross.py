"""The last polish of a small program: exchange active bounds, by the criss-cross method, until none is wrong.

Each item is either held at a value, and then its weight follows, or has no weight, and then its value follows. What
follows is wrong if it is a value outside its bounds, or a weight that pulls the item off its place. Every number is
judged by its own uncertainty, so that no scaling can mislead the method. It needs no feasible start.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pyomo_recr.linalg.compensated import Compensated
from pyomo_recr.linalg.storage import Mask, Vector, dense
from pyomo_recr.linalg.sums import EPS
from pyomo_recr.linalg.work import CALL, FLOP, charge
from pyomo_recr.monitor import Monitor
from pyomo_recr.search.lp.answer import Relaxed
from pyomo_recr.search.lp.polish import active
from pyomo_recr.search.lp.program import Program, affordable
from pyomo_recr.subsolvers.protocol import Answer, State

EXCHANGES = 20  # for each item, at most
REFINEMENTS = 3  # each gains the digits that the inverse has, and a nearly singular matrix leaves few
UNSEEN = 1e-19  # of a row's terms: a residual is taken as at least this, though its sum is more precise
SETTLED = 1e-8  # of the solution: after a correction this small, the next would be below rounding
INDEPENDENT = 1e-9  # the least pivot with which a guessed bound joins the first active set


def pivot(program: Program, start: Relaxed | None, monitor: Monitor, strict: bool) -> tuple[Answer, Vector | None]:
    """From a rough answer, or from nothing. If `strict`, the bounds are taken as exact. An optimum comes with its p."""
    conditions, n, size = _Conditions(program), program.operators.n, len(program.lower)
    held, target = _first_active_set(program, conditions, start)
    seen, cycling = set(), False
    for count in range(EXCHANGES * size):
        monitor.check()
        charge(10 * CALL + 10 * FLOP * size**3)
        if not affordable(program, count) or (basis := conditions.solve(held, target, strict)) is None:
            break
        v, y, p = np.split(basis.z, [n, size])
        low, high = _allowed(program, held, target)
        errors = np.maximum(low - basis.values, basis.values - high)
        if not (wrong := errors > basis.noise).any():
            return Answer(State.OPTIMAL, v, y), p
        state = held.tobytes(), target[held].tobytes()
        cycling |= state in seen  # from then on the least index is taken, which cannot cycle
        seen.add(state)
        k = int(wrong.argmax() if cycling else np.where(wrong, errors / basis.lengths, -1.0).argmax())
        way = 1.0 if basis.values[k] < low[k] else -1.0
        if not _exchange(program, basis, held, target, k, way, cycling):
            ray = way * basis.direction(k)
            return Answer(State.UNBOUNDED, ray=ray[:n]) if held[k] else Answer(State.INFEASIBLE, v, ray[n:size]), None
    return Answer(State.UNKNOWN), None


@dataclass(frozen=True, eq=False)
class _Basis:
    """matrix @ z fixes what is held; `values`, what follows, is dependents @ z plus a constant, to within `noise`."""

    matrix: Vector
    inverse: Vector
    dependents: Vector
    z: Vector
    values: Vector
    noise: Vector
    lengths: Vector

    def rates(self, k: int) -> Vector:
        """How value k changes with each thing that is held. A rate within its uncertainty is zero."""
        row, errors = _solve(self.matrix.T, self.inverse.T, self.dependents[k])
        terms = np.abs(row) @ np.abs(self.matrix) + np.abs(self.dependents[k])
        noise = (errors + EPS * terms) @ np.abs(self.inverse)
        return np.where(np.abs(row) > noise, row, 0.0)[: len(self.values)]

    def direction(self, k: int) -> Vector:
        return _solve(self.matrix, self.inverse, (np.arange(len(self.z)) == k) * 1.0)[0]


class _Conditions:
    """In z = (v, y, p): the items are `items` @ z, their weights are `weights` @ z + `costs`, and `link` @ z = 0."""

    def __init__(self, program: Program) -> None:
        A, curvature = dense(program.operators.rows.matrix), program.operators.curvature
        (m, n), basis = A.shape, np.zeros(0, int) if curvature is None else curvature.basis
        hessian, rank = np.zeros((n, n)) if curvature is None else dense(curvature.matrix), len(basis)
        H = hessian[:, basis]
        self.saddle = np.block([[hessian, -A.T], [A, np.zeros((m, m))]])
        self.items = np.hstack([np.vstack([np.eye(n), A]), np.zeros((n + m, m + rank))])
        self.weights = np.block([[np.zeros((n, n)), -A.T, H], [np.eye(m, n + m + rank, n)]])
        self.link = np.hstack([H.T, np.zeros((rank, m)), -H[basis]])
        self.costs = np.append(program.cost, np.zeros(m))

    def solve(self, held: Mask, target: Vector, strict: bool) -> _Basis | None:
        matrix = np.vstack([np.where(held[:, None], self.items, self.weights), self.link])
        dependents, constant = np.where(held[:, None], self.weights, self.items), np.where(held, self.costs, 0.0)
        side = np.append(np.where(held, target, -self.costs), np.zeros(len(self.link)))
        if (inverse := _inverse(matrix)) is None:
            return None
        z, errors = _solve(matrix, inverse, side)
        tableau = np.abs(dependents @ inverse)
        noise = tableau @ errors + EPS * (np.abs(dependents) @ np.abs(z) + np.abs(constant))
        noise += (held | (not strict)) * EPS * (tableau @ (np.abs(matrix) @ np.abs(z) + np.abs(side)))
        values = Compensated(dependents).precisely(z, constant)
        return _Basis(matrix, inverse, dependents, z, values, noise, 1 + tableau.sum(axis=1))


def _first_active_set(program: Program, conditions: _Conditions, start: Relaxed | None) -> tuple[Mask, Vector]:
    """As much of the guess as determines a point. The other variables are held where they are, for now."""
    lower, upper = program.lower, program.upper
    held = np.arange(len(lower)) < program.operators.n
    if start is None:
        return held, np.clip(0.0, lower, upper)
    items, weights = np.asarray(start.items), np.asarray(start.weights)
    guess = active(program, items, weights) & (weights != 0) | (lower == upper)
    target = np.where(guess, program.ends(weights), np.clip(items, lower, upper))
    # In [[H, -A'], [A, 0]], independent columns always make a nonsingular block with the same rows.
    if len(changes := np.flatnonzero(guess != held)):
        block = conditions.saddle[changes][:, changes]
        rows, columns = _equilibration(block)
        triangle, order = scipy.linalg.qr(rows[:, None] * block * columns, mode="r", pivoting=True)
        held[changes[order[np.abs(triangle.diagonal()) > INDEPENDENT]]] ^= True
    return held, target


def _allowed(program: Program, held: Mask, target: Vector) -> tuple[Vector, Vector]:
    """The range of what follows. A weight may be positive only at a lower bound, and negative only at an upper one."""
    low = np.where(held, np.where(target == program.upper, -np.inf, 0.0), program.lower)
    high = np.where(held, np.where(target == program.lower, np.inf, 0.0), program.upper)
    return low, high


def _exchange(program: Program, basis: _Basis, held: Mask, target: Vector, k: int, way: float, least: bool) -> bool:
    """Change `held` and `target` so that value k moves this way to its range. Returns False if nothing can move it."""
    lower, upper, rates = program.lower, program.upper, basis.rates(k)
    own_end = (upper[k] if way > 0 else lower[k]) if held[k] else way * np.inf
    if rates[k] <= 0:  # no curvature stops the move, so another item must
        low, high = _allowed(program, held, target)
        falls = way * rates > 0
        room = np.maximum(np.where(falls, basis.values - low, high - basis.values), 0)
        steps = np.where(rates != 0, room / np.abs(rates), np.inf)
        steps[k] = abs(own_end - target[k]) if held[k] else np.inf
        if not np.isfinite(steps).any():
            return False
        j = int(np.isfinite(steps).argmax() if least else np.lexsort((-np.abs(rates), steps))[0])
        if j == k:
            target[k] = own_end
            return True
        held[j], target[j] = not held[j], lower[j] if falls[j] else upper[j]
    held[k], target[k] = not held[k], lower[k] if way > 0 else upper[k]
    return True


def _equilibration(matrix: Vector) -> tuple[Vector, Vector]:
    """Powers of two for the rows and the columns, after which each has a largest entry near 1."""
    rows, columns, sizes = np.ones(len(matrix)), np.ones(len(matrix)), np.abs(matrix)
    for _ in range(4):
        scaled = rows[:, None] * sizes * columns
        rows = np.ldexp(rows, -(np.frexp(scaled.max(axis=1))[1] // 2))
        columns = np.ldexp(columns, -(np.frexp(scaled.max(axis=0))[1] // 2))
    return rows, columns


def _inverse(matrix: Vector) -> Vector | None:
    rows, columns = _equilibration(matrix)
    try:
        inverse = columns[:, None] * np.linalg.inv(rows[:, None] * matrix * columns) * rows
    except np.linalg.LinAlgError:
        return None
    return inverse if np.isfinite(inverse).all() else None


def _solve(matrix: Vector, inverse: Vector, side: Vector) -> tuple[Vector, Vector]:
    """The refined solution with its noise set to zero, and a bound on each equation's residual."""
    rows, x, rest = Compensated(matrix), inverse @ side, np.zeros(len(side))
    for _ in range(REFINEMENTS):  # the solution is x + rest, and `left` is the residual of x alone
        x = x + rest
        left = rows.precisely(-x, side)
        rest = inverse @ left
        rest += inverse @ (left - matrix @ rest)
        if np.abs(rest).max() <= SETTLED * np.abs(x).max():
            break
    unseen = np.abs(matrix) @ (UNSEEN * np.abs(x) + len(x) * EPS * np.abs(rest))
    x, errors = x + rest, 2 * np.abs(left - matrix @ rest) + unseen
    return np.where(np.abs(x) > np.abs(inverse) @ errors, x, 0.0), errors
