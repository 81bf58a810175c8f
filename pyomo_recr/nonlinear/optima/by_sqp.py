"""A smooth problem by sequential convex QPs, each followed by Newton's step on its face (Morales, Nocedal, Wu 2012).

A step is judged by the objective plus each row's violation times a penalty that follows its dual (Powell 1978).
"""

import numpy as np

from pyomo_recr.monitor import Monitor
from pyomo_recr.nonlinear.optima.quadratic_model import Face, Model
from pyomo_recr.nonlinear.optima.smooth_problem import SmoothAnswer, SmoothTask
from pyomo_recr.problem import Vector
from pyomo_recr.subsolvers.protocol import Factory, State

# The next four lines are in the model's units, in which the steepest slope of the objective and of each row is 1.
FIRST_PRICE, LAST_PRICE = 1e2, 1e8  # of a row's violation in the QP
FIRST_PROXIMAL, LEAST_PROXIMAL, MOST_PROXIMAL = 1e-2, 1e-8, 1e8
FUNNEL = 0.3  # the violation that a step may bring about; far off, the objective can fall faster than any penalty rises
FIRST_REACH, LAST_REACH = 1.0, 10.0  # the most that a variable moves in one step; it doubles after each whole one
LEVEL = 1e-2  # of the accuracy: a step that promises less ends the solve
CORRECTIONS = 3  # tries at bringing a step back to the nonlinear face, before it is shortened
HALVINGS = 10
DECREASE = 1e-4  # Armijo's share of the gain that a step promises
IDLE_STEPS = 8  # in a row, that gain nothing to speak of: rounding then has the last word


def by_sqp(factory: Factory, monitor: Monitor, task: SmoothTask) -> SmoothAnswer:
    return _Sqp(factory, monitor, task).solve()


class _Sqp:
    def __init__(self, factory: Factory, monitor: Monitor, task: SmoothTask) -> None:
        self._factory, self._monitor, self._task, self._smooth = factory, monitor, task, task.smooth
        self._proximal, self._price, self._penalties = FIRST_PROXIMAL, FIRST_PRICE, np.zeros(task.smooth.count)
        self._u, self._reach = self._clipped(task.start), FIRST_REACH
        self._duals = np.zeros(task.smooth.count) if task.duals is None else task.duals

    def solve(self) -> SmoothAnswer:
        task, unit, idle = self._task, 0.0, 0
        for _ in range(task.steps if self._smooth.point(self._u).has_value else 0):
            self._monitor.check()
            model = Model(self._smooth, self._u, self._duals, task.lower, task.upper, unit / 10, self._reach)
            unit, step = model.unit, self._convex_step(model)
            length = 0.0
            if step is not None:
                d, y = step
                gain, face = self._promise(model, d, y), Face(model, d, y, self._proximal)
                is_feasible = (self._misses(self._u) <= task.accuracy + 1e-13 * model.rows).all()
                has_converged = is_feasible and gain <= LEVEL * task.accuracy * unit and self._proximal <= 1
                length = 1.0 if self._along_face(model, face, gain) else self._search(model, d, gain)
                idle = idle + 1 if gain <= task.accuracy * unit else 0
                if has_converged or idle == IDLE_STEPS:
                    return SmoothAnswer(self._u, self._duals, bool(is_feasible))
            if not self._adapt(length):
                break
        return SmoothAnswer(self._u, self._duals, False)

    def _convex_step(self, model: Model) -> tuple[Vector, Vector] | None:
        """The step and its multipliers. The price of violation rises until the step reduces it."""
        matrix, hessian, lower, upper = model.elastic(self._proximal)
        solver, n, found = self._factory(matrix, hessian), model.n, None
        before = model.misses(np.zeros(n)).sum()
        while True:
            cost = np.append(model.g, np.full(matrix.shape[1] - n, self._price))
            answer = solver.solve(cost, lower, upper, self._monitor)
            if answer.state is not State.OPTIMAL or answer.point is None or answer.duals is None:
                self._price = max(FIRST_PRICE, self._price / 100)
                return found
            found, left = (answer.point[:n], answer.duals), answer.point[n:].sum()
            if left <= before / 2 + 1e-10 or self._price >= LAST_PRICE:
                return found
            self._price *= 10
            if left <= 0.99 * before:
                return found

    def _promise(self, model: Model, d: Vector, y: Vector) -> float:
        """Takes the new duals, and returns by how much the merit falls along the tangents."""
        worth = model.unit / model.rows
        self._duals, sizes = y * worth, np.abs(y) * worth
        self._penalties = np.maximum(1.1 * sizes, (self._penalties + sizes) / 2) + 1e-6 * worth
        repaired = model.rows * (model.misses(np.zeros(model.n)) - model.misses(d))
        return float(self._penalties @ repaired - model.unit * model.g @ d)

    def _along_face(self, model: Model, face: Face, gain: float) -> bool:
        """Takes a whole step if one is acceptable. Corrections keep the rows' curvature from spoiling it."""
        merit, values = self._merit(self._u), self._smooth.values(self._u)
        for d in face.longer_step(), face.step:
            for _ in range(CORRECTIONS):
                found = self._clipped(self._u + d * model.columns)
                if self._merit(found) <= merit - DECREASE * gain + 1e-14 * abs(merit) and self._is_near(model, found):
                    self._u = found
                    return True
                correction = face.correction((self._smooth.values(found) - values) / model.rows)
                if not np.abs(correction).max() <= np.abs(d).max():
                    break
                d = d + correction
        return False

    def _search(self, model: Model, d: Vector, gain: float) -> float:
        merit = self._merit(self._u)
        for length in 0.5 ** np.arange(HALVINGS):
            found = self._clipped(self._u + length * d * model.columns)
            if self._merit(found) < merit - DECREASE * length * gain and self._is_near(model, found):
                self._u = found
                return float(length)
        return 0.0

    def _adapt(self, length: float) -> bool:
        """The proximal term falls after a whole step, and grows after a short one or none. False if that is futile."""
        if length == 1:
            self._proximal, self._reach = max(self._proximal / 10, LEAST_PROXIMAL), min(2 * self._reach, LAST_REACH)
        else:
            self._proximal = max(self._proximal / length, 1e-5) if length else max(100 * self._proximal, 1e-4)
        return self._proximal <= MOST_PROXIMAL

    def _is_near(self, model: Model, found: Vector) -> bool:
        shares = np.minimum(model.rows, 1.0)  # a flat row's unit says nothing of how far off a point is
        before, after = model.misses(np.zeros(model.n)) * shares, self._misses(found) / model.rows * shares
        return bool(after.max(initial=0) <= before.max(initial=FUNNEL))

    def _clipped(self, u: Vector) -> Vector:
        return np.clip(u, self._task.lower[: len(u)], self._task.upper[: len(u)])

    def _misses(self, u: Vector) -> Vector:
        values = self._smooth.values(u)
        return np.abs(values - np.clip(values, self._task.lower[len(u) :], self._task.upper[len(u) :]))

    def _merit(self, u: Vector) -> float:
        if not self._smooth.point(u).has_value:
            return np.inf
        return self._smooth.value(u) + float(self._penalties @ self._misses(u))
