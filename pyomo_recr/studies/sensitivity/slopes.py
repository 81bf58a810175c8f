"""`sensitivity`: checks the solution, and differentiates there; or, where it would jump, a small step away."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Param

from pyomo_recr.agents.snapshot import changed
from pyomo_recr.agents.subproblem import for_a_part
from pyomo_recr.errors import ModelError
from pyomo_recr.options import Options
from pyomo_recr.plugin.checking.violations import Violations
from pyomo_recr.plugin.one_solve import solve_parts
from pyomo_recr.plugin.reading.active_components import Parts, find_parts
from pyomo_recr.plugin.reading.games import Point, by_id
from pyomo_recr.plugin.reading.kkt_origins import described
from pyomo_recr.plugin.reading.variables import read_domains, value_or_nan
from pyomo_recr.problem import Vector
from pyomo_recr.result import Status
from pyomo_recr.studies.questions import Labelled, conditions_of, labelled, table
from pyomo_recr.studies.residuals import note_on
from pyomo_recr.studies.sensitivity.directions import Directions
from pyomo_recr.studies.sensitivity.linearisation import Linearisation

STEPS = 1e-4, 1e-6  # of a parameter's size; the second is for a kink within the first
CLEAR = 100  # tolerances: the least that a step must move a condition by
FINE_GAP = 1e-10  # a step's effect on an optimum is of the order of its square
ALIKE, EXACT = 1e-2, 1e-9  # how near a secant comes to the slope at its end if all is smooth; and if all is linear
ANSWERS = Status.SOLVED, Status.LOCALLY_OPTIMAL, Status.FEASIBLE


@dataclass(frozen=True, eq=False, repr=False)
class Slopes:
    """The derivatives from above and from below. `of` labels their rows, and `wrt` their columns."""

    up: Vector
    down: Vector
    of: list[str]
    wrt: list[str]

    def __repr__(self) -> str:
        rows = ((self.of[i], self.wrt[j], self.up[i, j], self.down[i, j]) for i, j in np.ndindex(self.up.shape))
        return table(("of", "wrt", "up", "down"), rows, self.up.size)


@np.errstate(all="ignore")
def sensitivity(model: Any, of: Any, wrt: Any, *, options: Mapping[str, Any] | None = None) -> Slopes:
    """The derivatives of expressions at the solution that the model holds, by mutable Params or fixed Vars.

    One that the model does not determine is NaN. Integer variables keep their values, and the model is not changed.
    """
    settings, variables = for_a_part(Options.read(options or {})), find_parts(model).variables
    outputs, given = labelled(model, of, "of"), labelled(model, wrt, "wrt")
    parameters = list({id(entry.item): _parameter(entry) for entry in given}.values())
    is_integer = read_domains(variables).integer
    held = [variables[j] for j in np.flatnonzero(is_integer).tolist() if variables[j].value is not None]
    with PauseGC(), changed((variable, "_fixed", True) for variable in held):
        study = _Study(conditions_of(model), [entry.expression for entry in outputs], parameters, settings)
        place = {id(parameter): k for k, parameter in enumerate(parameters)}
        up, down = (study.slopes(sign)[:, [place[id(entry.item)] for entry in given]] + 0.0 for sign in (1, -1))
    return Slopes(up, down, [entry.label for entry in outputs], [entry.label for entry in given])


class _Study:
    def __init__(self, parts: Parts, outputs: list[Any], parameters: list[Any], options: Options) -> None:
        self._parts, self._parameters, self._options = replace(parts, game=None), parameters, options
        checked, solution = _checked(parts, options)
        if parts.game and parts.game.inexact:
            raise ModelError(f"{parts.game.inexact} Their conditions have no derivatives. Fix all but one leader.")
        self._local = Linearisation(checked, parts.objectives, outputs, parameters, options.tolerance)
        self._tangent, self._values = self._local.at(solution, checked.amounts.max(initial=0.0))
        self._here = Directions(self._tangent, options)
        self._is_loose = self._here.is_loose | np.isnan(self._values)

    def slopes(self, sign: int) -> Vector:
        found = np.full((len(self._values), len(self._parameters)), np.nan)
        for k in range(0 if self._is_loose.all() else len(self._parameters)):
            own = self._here.slopes(k, sign) if self._tangent.is_whole else None
            found[:, k] = np.where(self._is_loose, np.nan, self._by_steps(k, sign) if own is None else own)
        return found

    def _by_steps(self, k: int, sign: int) -> Vector:
        """The solution leaves for another, as when one of two identical plants becomes the dearer."""
        found, push = np.full(len(self._values), np.nan), np.abs(self._tangent.rows[:, [k]].data).max(initial=0.0)
        least = CLEAR * self._options.tolerance / (push or 1.0)
        for step in sorted({max(share * abs(self._parameters[k]._value), least) for share in STEPS}, reverse=True):
            slopes, is_sure = self._stepped(k, sign * step)
            found = np.where(np.isnan(found), slopes, found)
            if is_sure:
                break
        return found

    def _stepped(self, k: int, step: float) -> tuple[Vector, bool]:
        """From the slopes back toward the solution, and the secants; and whether those agree wherever they should."""
        parameter, nothing = self._parameters[k], np.full(len(self._values), np.nan)
        with changed([(parameter, "_value", parameter._value + step)]):
            reading, outcome = solve_parts(self._parts, replace(self._options, rel_gap=FINE_GAP), warmstart=True)
            if outcome.point is None or outcome.status not in ANSWERS:
                return nothing, False
            solution = by_id(reading.solution(outcome.point))
            error = Violations(self._parts, solution, reading.forms).amounts.max(initial=0.0)
            try:
                tangent, values = self._local.at(solution, error)
            except ModelError:
                return nothing, False
        if (slopes := Directions(tangent, self._options).slopes(k, -int(np.sign(step)))) is None:
            return nothing, False
        secants, noise = (values - self._values) / step, EXACT * (1 + np.abs(self._values)) / abs(step)
        apart = np.abs(secants - slopes)
        found = np.where(apart <= noise, slopes, 2 * secants - slopes)  # the error of each is of the first order
        is_off = apart > noise + ALIKE * (np.abs(slopes) + np.abs(self._values) / max(abs(parameter._value), 1.0) / 10)
        return np.where(is_off, np.nan, found), not (is_off & ~self._is_loose).any()


def _parameter(entry: Labelled) -> Any:
    item = entry.item
    is_mutable = getattr(item, "ctype", None) is Param and item.parent_component().mutable
    if not (is_mutable or getattr(item, "fixed", False)):
        raise ModelError(
            f"`wrt` holds '{entry.label}', which is neither a mutable Param nor a fixed Var. "
            "Declare the Param with mutable=True, or fix the Var."
        )
    if not np.isfinite(value_or_nan(item)):
        raise ModelError(f"`wrt` holds '{entry.label}', which has no finite value. Give it one.")
    return item


def _checked(parts: Parts, options: Options) -> tuple[Violations, Point]:
    """The conditions, with the values that they need beside the model's: those of multipliers that no answer shows."""
    found = Violations(parts, {})
    if not len(broken := found.beyond(options.tolerance)):
        return found, {}
    declared = set(map(id, parts.variables))
    given = [variable for variable in found.leaves if id(variable) in declared or variable._fixed]
    if parts.game and all(variable.value is not None for variable in given):
        with changed((variable, "_fixed", True) for variable in given):
            reading, outcome = solve_parts(replace(parts, objectives=[], game=None), options)
        values = {} if outcome.point is None else by_id(reading.solution(outcome.point))
        if values and not len((completed := Violations(parts, values, found.forms)).beyond(options.tolerance)):
            return completed, values
    worst = found.entry(int(broken[0]))
    fault = f"cannot be evaluated: {note_on(worst)}" if note_on(worst) else f"is violated by {worst.violation:.3g}"
    raise ModelError(
        f"The model's values are not a solution, as {'the domain of ' * (worst.kind == 'bound')}"
        f"{described(worst.component)} {fault}. Solve the model first; pyomo_recr.residuals lists what is off."
    )
