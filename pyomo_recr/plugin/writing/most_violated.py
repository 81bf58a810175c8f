"""Names the components that a solve's best try violates most: that is where a modeller starts to look."""

from dataclasses import replace

import numpy as np

from pyomo_recr.certificates.text import listing
from pyomo_recr.plugin.checking.violations import Violations
from pyomo_recr.plugin.reading.games import by_id
from pyomo_recr.plugin.reading.kkt_origins import described
from pyomo_recr.plugin.reading.model_reading import Reading
from pyomo_recr.result import Outcome

NAMED = 5


def with_most_violated(reading: Reading, outcome: Outcome, tolerance: float) -> Outcome:
    """The outcome with them in its message, if it has a best try in place of a solution."""
    if outcome.best_try is None:
        return outcome
    point = reading.completed(outcome.best_try[: len(reading.variables)])
    violations = Violations(reading.parts, by_id(reading.solution(point)), reading.forms)
    broken = np.split(violations.beyond(tolerance), [np.isinf(violations.amounts).sum()])
    undefined, worst = (list(map(violations.entry, part[:NAMED].tolist())) for part in broken)
    sentences = [outcome.message]
    if ends := _ends(reading, outcome):
        sentences.append(f"At the best try, {listing(ends)}.")
    if worst:
        phrases = [f"{described(entry.component)} (by {entry.violation:.3g})" for entry in worst]
        sentences.append(f"Most violated at the best try: {listing(phrases)}.")
    names = [described(entry.component) for entry in undefined]
    value = reading.frozen_at(point).objective_value(point)
    names += [described(goal) for goal in reading.parts.objectives if np.isnan(value)]
    if names:
        sentences.append(f"Could not be evaluated there: {listing(names)}.")
    return replace(outcome, message=" ".join(sentences))


def _ends(reading: Reading, outcome: Outcome) -> list[str]:
    words = {np.inf: "grows without end", -np.inf: "falls without end", 0.0: "heads for a pole at zero"}
    ends = [(j, end) for j, end in (outcome.heading or {}).items() if j < len(reading.variables)]
    return [f"{described(reading.variables[j])} {words[end]}" for j, end in ends[:NAMED]]
