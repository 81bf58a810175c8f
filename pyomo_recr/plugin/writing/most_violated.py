"""Names the components that a solve's best try violates most: that is where a modeller starts to look."""

from dataclasses import replace

import numpy as np

from pyomo_recr.certificates.text import listing
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.result import Outcome

NAMED = 5


def with_most_violated(reading: Reading, outcome: Outcome, tolerance: float) -> Outcome:
    """The outcome with them in its message, if it has a best try in place of a solution."""
    if outcome.best_try is None:
        return outcome
    point = reading.completed(outcome.best_try[: len(reading.variables)])
    found = [
        (amounts[index], component.name)
        for kind, amounts in _violations(reading.problem, point).items()
        for index in np.argsort(-amounts)[: 4 * NAMED].tolist()  # a component may have several of them
        for component in reading.sources(kind, index)[:1]
        if amounts[index] > tolerance
    ]
    worst: dict[str, float] = {}
    for amount, name in sorted(found, key=lambda entry: -entry[0]):
        worst.setdefault(name, amount)
    if not worst:
        return outcome
    phrases = [f"'{name}' (by {amount:.3g})" for name, amount in worst.items()][:NAMED]
    return replace(outcome, message=f"{outcome.message} Most violated at the best try: {listing(phrases)}.")


def _violations(problem: Problem, v: Vector) -> dict[str, Vector]:
    items, pairs, j = problem.items(v), problem.pairs, problem.integers
    own = np.maximum(problem.lower - items, items - problem.upper) - problem.noise(v)
    own[j] = np.maximum(own[j], np.abs(v[j] - np.round(v[j])))
    a, f = pairs.sides(items)
    residuals = np.maximum(a - pairs.upper, np.minimum(a - pairs.lower, f))
    return {"pair": np.abs(residuals), "row": own[problem.n :], "variable": own[: problem.n]}
