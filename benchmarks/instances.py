"""Names a problem, so that the process that solves it can make it."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks import cases, families, variants
from benchmarks.judge import Conditions, conditions
from benchmarks.shapes import SHAPES

REGION = 30
"""The size of each market in the family "regions"."""


@dataclass(frozen=True)
class Instance:
    """`source` is a file, a family, a shape, "bilevel", or "regions" for n independent markets.

    `form` is "plain", "shuffled", "scaled" or "kkt".
    """

    source: str | Path
    n: int = 0
    seed: int = 0
    form: str = "plain"

    def __str__(self) -> str:
        if isinstance(self.source, Path):
            return f"{self.source.parent.name}/{self.source.name.partition('.json')[0]}"
        return f"{self.source}, n = {self.n:,}" + ("" if self.form == "plain" else f", {self.form}")

    @cached_property
    def data(self) -> families.Problem | cases.Case:
        if isinstance(self.source, Path):
            return cases.read(self.source)
        if self.source == "bilevel":
            return families.bilevel(self.n, self.seed)
        if self.source == "regions":
            return variants.side_by_side(self.regions())
        problem = SHAPES.get(self.source, partial(families.make, self.source))(self.n, self.seed)
        rewrite = {"shuffled": variants.shuffled, "scaled": variants.scaled}.get(self.form)
        return problem if rewrite is None else rewrite(problem, np.random.default_rng(self.seed))

    @cached_property
    def conditions(self) -> Conditions:
        return conditions(self.data)

    def regions(self) -> list[families.Problem]:
        return [families.make("market", REGION, self.seed * self.n + k) for k in range(self.n)]

    def model(self) -> Any:
        if not isinstance(self.data, families.Problem):
            return cases.to_pyomo(self.data)
        return variants.kkt_model(self.data) if self.form == "kkt" else families.to_pyomo(self.data)

    def point(self, model: Any) -> np.ndarray:
        """The values in a model of this instance. A variable that nothing uses is put as near to 0 as it may be."""

        def values(variables: Any) -> np.ndarray:
            return np.array([v.value for v in variables], float)

        if isinstance(self.data, families.Problem):
            x, z = values(model.x.values()), values(model.z.values())
            point = np.append(x, z if len(z) == self.data.Q.shape[1] else self.data.b - x)
        else:
            point = values(model.component_data_objects(pyo.Var))
        bounds = self.conditions.bounds
        return np.where(np.isnan(point), np.clip(0, bounds.lower, bounds.upper), point)
