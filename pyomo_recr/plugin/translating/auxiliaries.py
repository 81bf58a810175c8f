"""The variables that translations add. Each is the largest or the smallest of some affine functions."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyomo_recr.plugin.translating.affine import Affine, column

LONGEST_NAME = 60
TERMS_SHOWN = 4


class Origin(NamedTuple):
    """Where a row or a pair comes from. With no `component`, it only defines the variable in column `defines`."""

    component: Any = None
    scope: Any = None  # the Disjunct under which it holds
    grounds: tuple[Any, ...] = ()  # other components without which it would not follow
    defines: int = -1
    dual: tuple[int, float] | None = None  # the constraint's row that gets its dual, and the factor


class Gap(NamedTuple):
    """The condition affine >= 0."""

    affine: Affine
    origin: Origin


@dataclass(frozen=True, eq=False)
class Auxiliary:
    """The maximum of the arguments if `sign` is 1, and their minimum if it is -1.

    A `loose` one may always lie beyond that value. `origins` name the rows that keep it from falling short.
    """

    arguments: Sequence[Affine]
    sign: int = 1
    loose: bool = False
    origins: Sequence[Origin | None] = ()
    label: tuple[str, Any] | None = None  # words, and the component that they are about

    @property
    def is_magnitude(self) -> bool:
        arguments = [argument for argument in self.arguments if argument.terms or argument.constant]
        return self.sign > 0 and len(arguments) == 2 and arguments[0] == -arguments[1]

    def settled(self, value: float, values: Sequence[float]) -> float:
        """The exact value, unless the given one, which may be NaN, differs from it by rounding alone."""
        ends = [(self.sign * argument.at(values), argument.noise(values)) for argument in self.arguments]
        low, exact, high = (max(middle + side * noise for middle, noise in ends) for side in (-1, 0, 1))
        return value if low <= self.sign * value <= high else self.sign * exact


class Auxiliaries(list[Auxiliary]):
    """In an order in which they can be evaluated. They are the columns from `first` on."""

    def __init__(self, first: int) -> None:
        self.first = first

    def add(self, auxiliary: Auxiliary) -> Affine:
        self.append(auxiliary)
        return column(self.first + len(self) - 1)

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

        for auxiliary in self:
            text = _formula(auxiliary, name)
            seen[text] += 1
            names.append(text if seen[text] == 1 else f"{text} #{seen[text]}")
        return names


def _formula(auxiliary: Auxiliary, name: Callable[[int], str]) -> str:
    if auxiliary.label is not None:
        return f"{auxiliary.label[0]} {auxiliary.label[1].name}"
    if auxiliary.is_magnitude:
        function, arguments = "abs", [argument for argument in auxiliary.arguments if argument.terms][:1]
    else:
        function, arguments = "max" if auxiliary.sign > 0 else "min", list(auxiliary.arguments[: TERMS_SHOWN + 1])
    text = ", ".join(_text(argument, name) for argument in arguments)
    return f"{function}({text if len(text) <= LONGEST_NAME else text[:LONGEST_NAME] + '...'})"


def _text(affine: Affine, name: Callable[[int], str]) -> str:
    shown = sorted(affine.terms.items())[:TERMS_SHOWN]
    terms = [(a, name(j) if abs(a) == 1 else f"{abs(a):g}*{name(j)}") for j, a in shown]
    terms += [(1.0, "...")] * (len(affine.terms) > len(shown))
    terms += [(affine.constant, f"{abs(affine.constant):g}")] * (affine.constant != 0 or not terms)
    text = "".join(f" {'-' if a < 0 else '+'} {term}" for a, term in terms)
    return "-" * (terms[0][0] < 0) + text[3:]
