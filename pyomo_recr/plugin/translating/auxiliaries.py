"""The variables that translations add. Each is the largest or the smallest of some affine functions, or is off."""

from collections import Counter
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from operator import add, sub
from typing import Any, NamedTuple

from pyomo_recr.plugin.translating.affine import ZERO, Affine, column

LONGEST_NAME = 60
TERMS_SHOWN = 4


class Origin(NamedTuple):
    """Where a row or a pair comes from. With no `component`, it only defines the variable in column `defines`."""

    component: Any = None
    scope: Any = None  # the Disjunct under which it holds
    grounds: tuple[Any, ...] = ()  # other components without which it would not follow, or shared tuples of them
    defines: int = -1
    row: int | None = None  # of the constraint that it restates, which gets its dual
    is_upper: bool = False  # whether it is that row's upper bound


class Gap(NamedTuple):
    """The condition affine >= 0."""

    affine: Affine
    origin: Origin


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """The maximum of the arguments if `sign` is 1, and their minimum if it is -1.

    A `loose` one may always lie beyond that value. `origins` name the rows that keep it from falling short. One with
    a `switch`, which is 0 or 1, is that times the maximum.
    """

    arguments: Sequence[Affine]
    sign: int = 1
    loose: bool = False
    origins: Sequence[Origin | None] = ()
    disjunct: Any = None  # whose violation it measures
    switch: Affine | None = None

    @property
    def is_magnitude(self) -> bool:
        arguments = [argument for argument in self.arguments if argument.terms or argument.constant]
        return self.sign > 0 and len(arguments) == 2 and arguments[0] == -arguments[1]


class Switched(NamedTuple):
    """Column `own` is the binary variable in column `binary` times a factor. The next four are the factor's positive
    and negative parts where that is 1, and then where it is 0.
    """

    binary: int
    factor: Affine
    own: int
    owner: Any


WITHOUT_ARGUMENTS = Auxiliary(())


class Auxiliaries(list[Auxiliary]):
    """In an order in which they can be evaluated. They are the columns from `first` on.

    One without arguments is a *weight*: 1 if a certain argument of another is the one that counts, and otherwise 0.
    Or it stands for a nonlinear term, and `nonlinear` has its node in the graph.
    """

    def __init__(self, first: int) -> None:
        self.first = first
        self.nonlinear: dict[int, int] = {}
        self._weights: dict[int, range] = {}
        self._by_node: dict[int, Affine] = {}
        self.switched: dict[object, Switched] = {}

    def add(self, auxiliary: Auxiliary) -> Affine:
        self.append(auxiliary)
        return column(self.first + len(self) - 1)

    def nonlinear_term(self, node: int) -> Affine:
        if node not in self._by_node:
            self.nonlinear[self.first + len(self)] = node
            self._by_node[node] = self.add(WITHOUT_ARGUMENTS)
        return self._by_node[node]

    def times_binary(self, j: int, factor: Affine, owner: Any) -> Affine:
        """Column j times the factor. Multiples of one factor share their columns."""
        lead = factor.terms[min(factor.terms)]
        unit = Affine({k: a / lead for k, a in factor.terms.items()}, factor.constant / lead)
        key = j, unit.constant, *sorted(unit.terms.items())
        if key not in self.switched:
            self.switched[key] = Switched(j, unit, self.first + len(self), owner)
            self.append(Auxiliary([unit], switch=column(j)))
            for switch in column(j), -column(j) + 1.0:
                self.extend(Auxiliary([ZERO, part], switch=switch) for part in (unit, -unit))
        return column(self.switched[key].own) * lead

    def add_weights(self, j: int) -> range:
        """The columns of one for each argument of that in column j."""
        start, count = self.first + len(self), len(self[j - self.first].arguments)
        self.extend([WITHOUT_ARGUMENTS] * count)
        self._weights[j] = range(start, start + count)
        return self._weights[j]

    def without_origins(self) -> "Auxiliaries":
        """A copy that holds nothing of Pyomo."""
        bare = copy(self)
        bare[:] = (replace(auxiliary, origins=(), disjunct=None) for auxiliary in self)
        bare.switched = {}
        return bare

    def settle(self, values: list[float]) -> None:
        """Gives each its exact value, unless the present one, which may be NaN, differs from that by rounding alone."""
        for j, auxiliary in enumerate(self, self.first):
            if not auxiliary.arguments:
                continue
            if auxiliary.switch is not None and auxiliary.switch.at(values) < 0.5:
                values[j] = 0.0
                continue
            exact = [auxiliary.sign * argument.at(values) for argument in auxiliary.arguments]
            noise = [argument.noise(values) for argument in auxiliary.arguments]
            if not max(map(sub, exact, noise)) <= auxiliary.sign * values[j] <= max(map(add, exact, noise)):
                values[j] = auxiliary.sign * max(exact)
            best = max(range(len(exact)), key=exact.__getitem__)
            for number, weight in enumerate(self._weights.get(j, ())):
                values[weight] = float(number == best)

    def extreme(self, arguments: Sequence[Affine], sign: int) -> Affine:
        """Their maximum or minimum."""
        varying = [argument for argument in arguments if argument.terms]
        if numbers := [sign * argument.constant for argument in arguments if not argument.terms]:
            varying.insert(0, Affine({}, sign * max(numbers)))
        return varying[0] if len(varying) == 1 else self.add(Auxiliary(varying, sign))

    def names(self, name_of: Callable[[int], str]) -> list[str]:
        """Each as a formula in the user's variables. A certificate needs them to differ."""
        names: list[str] = []
        seen = Counter[str]()

        def name(j: int) -> str:
            return name_of(j) if j < self.first else names[j - self.first]

        weighed = {weight: (j, i) for j, weights in self._weights.items() for i, weight in enumerate(weights)}
        for j, auxiliary in enumerate(self, self.first):
            if j in weighed:
                owner, number = weighed[j]
                text = f"share of {_text(self[owner - self.first].arguments[number], name)} in {name(owner)}"
            else:
                text = "a nonlinear term" if j in self.nonlinear else _formula(auxiliary, name)
            seen[text] += 1
            names.append(text if seen[text] == 1 else f"{text} #{seen[text]}")
        return names


def _formula(auxiliary: Auxiliary, name: Callable[[int], str]) -> str:
    if auxiliary.disjunct is not None:
        return f"violation of {auxiliary.disjunct.name}"
    if auxiliary.is_magnitude:
        function, arguments = "abs", [max(auxiliary.arguments, key=lambda a: a.terms[min(a.terms)] if a.terms else 0)]
    else:
        function, arguments = "max" if auxiliary.sign > 0 else "min", list(auxiliary.arguments[: TERMS_SHOWN + 1])
    text = ", ".join(_text(argument, name) for argument in arguments)
    if auxiliary.switch is not None:
        function = f"({_text(auxiliary.switch, name)})*{function if len(arguments) > 1 else ''}"
    return f"{function}({text if len(text) <= LONGEST_NAME else text[:LONGEST_NAME] + '...'})"


def _text(affine: Affine, name: Callable[[int], str]) -> str:
    shown = sorted(affine.terms.items())[:TERMS_SHOWN]
    terms = [(a, name(j) if abs(a) == 1 else f"{abs(a):g}*{name(j)}") for j, a in shown]
    terms += [(1.0, "...")] * (len(affine.terms) > len(shown))
    terms += [(affine.constant, f"{abs(affine.constant):g}")] * (affine.constant != 0 or not terms)
    text = "".join(f" {'-' if a < 0 else '+'} {term}" for a, term in terms)
    return "-" * (terms[0][0] < 0) + text[3:]
