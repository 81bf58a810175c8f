"""The branchings of a proof. Each has two cases, and a case is one more bound."""

from dataclasses import dataclass

from pyomo_recr.problem import Problem, Vector


@dataclass(frozen=True, slots=True)
class Bound:
    """direction * (items[item] - value) <= 0: an upper bound if direction is 1, a lower bound if -1."""

    item: int
    value: float
    direction: float

    def impose(self, lower: Vector, upper: Vector) -> None:
        if self.direction > 0:
            upper[self.item] = min(upper[self.item], self.value)
        else:
            lower[self.item] = max(lower[self.item], self.value)


@dataclass(frozen=True, slots=True)
class PairSplit:
    """The two cases of `problem.choices[choice]`."""

    choice: int

    def case(self, problem: Problem, case: int) -> Bound:
        choices, at = problem.choices, (self.choice, case)
        return Bound(int(choices.item[at]), float(choices.value[at]), float(choices.direction[at]))


@dataclass(frozen=True, slots=True)
class IntegerSplit:
    """Case 0 is v[variable] <= floor; case 1 is v[variable] >= floor + 1."""

    variable: int
    floor: int

    def case(self, problem: Problem, case: int) -> Bound:
        return Bound(self.variable, float(self.floor + case), 1.0 - 2.0 * case)


Split = PairSplit | IntegerSplit
