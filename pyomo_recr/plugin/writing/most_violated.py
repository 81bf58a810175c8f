"""Names the components that a solve's best try violates most: that is where a modeller starts to look."""

from dataclasses import replace

import numpy as np

from pyomo_recr.certificates.text import listing
from pyomo_recr.plugin.reading.kkt_origins import described
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.problem import Problem, Vector
from pyomo_recr.result import Outcome

NAMED = 5


def with_most_violated(reading: Reading, outcome: Outcome, tolerance: float) -> Outcome:
    """The outcome with them in its message, if it has a best try in place of a solution."""
    if outcome.best_try is None:
        return outcome
    point = reading.completed(outcome.best_try[: len(reading.variables)])
    frozen = reading.frozen_at(point)
    violations = _violations(frozen.problem, point)
    worst = {name: amount for name, amount in _largest(reading, violations).items() if amount > tolerance}
    undefined = _largest(reading, {kind: np.isnan(amounts) * 1.0 for kind, amounts in violations.items()})
    sentences = [outcome.message]
    if ends := _ends(reading, outcome):
        sentences.append(f"At the best try, {listing(ends)}.")
    if worst:
        phrases = [f"{name} (by {amount:.3g})" for name, amount in worst.items()]
        sentences.append(f"Most violated at the best try: {listing(phrases)}.")
    names = [name for name, is_undefined in undefined.items() if is_undefined]
    names += [described(goal) for goal in reading.parts.objectives if np.isnan(frozen.objective_value(point))]
    if names:
        sentences.append(f"Could not be evaluated there: {listing(names)}.")
    return replace(outcome, message=" ".join(sentences))


def _ends(reading: Reading, outcome: Outcome) -> list[str]:
    words = {np.inf: "grows without end", -np.inf: "falls without end", 0.0: "heads for a pole at zero"}
    ends = [(j, end) for j, end in (outcome.heading or {}).items() if j < len(reading.variables)]
    return [f"{described(reading.variables[j])} {words[end]}" for j, end in ends[:NAMED]]


def _largest(reading: Reading, amounts: dict[str, Vector]) -> dict[str, float]:
    """By what the components are called, the largest first."""
    found = [
        (float(values[index]), described(component))
        for kind, values in amounts.items()
        for index in np.argsort(-values)[: 4 * NAMED].tolist()  # a component may have several of them
        for component in reading.sources(kind, index)[:1]
        if not np.isnan(values[index])
    ]
    largest: dict[str, float] = {}
    for amount, name in sorted(found, key=lambda entry: -entry[0]):
        largest.setdefault(name, amount)
    return dict(list(largest.items())[:NAMED])


def _violations(problem: Problem, v: Vector) -> dict[str, Vector]:
    items, pairs, j = problem.items(v), problem.pairs, problem.integers
    own = np.maximum(problem.lower - items, items - problem.upper) - problem.noise(v)
    own[j] = np.maximum(own[j], np.abs(v[j] - np.round(v[j])))
    a, f = pairs.sides(items)
    residuals = np.maximum(a - pairs.upper, np.minimum(a - pairs.lower, f))
    return {"pair": np.abs(residuals), "row": own[problem.n :], "variable": own[: problem.n]}
