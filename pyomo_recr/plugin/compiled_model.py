"""A model as the matrices of the paper."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.common.collections import ComponentMap

from pyomo_recr.errors import ModelError
from pyomo_recr.plugin.reading.active_components import listed
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.plugin.reading.reader import Reader
from pyomo_recr.reductions.standard_form import StandardForm, standard_form


@dataclass(frozen=True, eq=False, repr=False)
class CompiledModel(StandardForm):
    """w = Mx + Qz - r >= 0,  Ax + Bz = b,  x, z >= 0,  x'w = 0.

    x[i] comes from the component `pairs[i]`, which is None for an abs, a max or a min. The model's unfixed `variables`
    are lift @ [x, z] + shift.
    """

    pairs: list[Any]
    variables: list[Any]
    _reading: Reading

    def values(self, x: ArrayLike, z: ArrayLike | None = None) -> ComponentMap:
        """The values of the model's variables at a point (x, z)."""
        x, z = np.ravel(np.asarray(x, float)), np.ravel(np.asarray(() if z is None else z, float))
        if (len(x), len(z)) != self.Q.shape:
            raise ModelError(f"x and z must have the lengths {self.Q.shape}, not {len(x), len(z)}.")
        return self._reading.values(self._reading.completed(self.lift @ np.concatenate([x, z]) + self.shift))

    def __repr__(self) -> str:
        return f"<CompiledModel: {len(self.r)} x, {self.Q.shape[1]} z, {len(self.b)} equations>"


def compile_model(model: Any) -> CompiledModel:
    """Write the model in the paper's form, which has neither an objective nor integer variables."""
    reading = Reader().read(model)
    refuse_nonlinear(reading, "The paper's form is linear.")
    refuse_inexact_game(reading, "The paper's form has only conditions.")
    refuse_objective(reading, "The paper's form has none: deactivate it to compile the constraints.")
    if integers := [reading.variables[j] for j in reading.problem.integers]:
        raise ModelError(f"Var {listed(integers)}: the paper's form has no integer variables. Fix or relax them.")
    if reading.inexact is not None:
        raise ModelError(reading.inexact)
    form, origins = standard_form(reading.problem)
    pairs = [next(iter(reading.sources("pair", k)), None) for k in origins.tolist()]
    shown = {"lift": form.lift[: len(reading.variables)], "shift": form.shift[: len(reading.variables)]}
    return CompiledModel(**vars(form) | shown, pairs=pairs, variables=reading.variables, _reading=reading)


def refuse_nonlinear(reading: Reading, advice: str) -> None:
    if reading.nonlinear:
        raise ModelError(f"{reading.nonlinear} {advice}")


def refuse_inexact_game(reading: Reading, advice: str) -> None:
    if reading.parts.game and reading.parts.game.inexact:
        raise ModelError(f"{reading.parts.game.inexact} {advice}")


def refuse_objective(reading: Reading, advice: str) -> None:
    if reading.problem.objective is not None:
        raise ModelError(f"Objective {listed(reading.parts.objectives)} is active. {advice}")
