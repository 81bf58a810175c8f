"""Small models with decimal data of very different sizes, held as fractions, and written out in Pyomo."""

import random
from dataclasses import dataclass, field

import pyomo.environ as pyo
from flint import fmpq
from pyomo.mpec import Complementarity, complements

ZERO, ONE = fmpq(0), fmpq(1)


@dataclass
class Model:
    """A row is (coefficients, lower, upper), with None for no bound; the first n rows are the variables' own bounds.

    A pair is a row, and (coefficients, offset) for f: f >= 0 at the row's lower end, f <= 0 at its upper end, and f = 0
    between. The objective is linear @ v plus weight * (coefficients @ v - target)**2 for each of the squares, plus
    weight * (a @ v - s) * (b @ v - t) for each (weight, (a, s), (b, t)) of the products.
    """

    n: int
    rows: list
    pairs: list
    integers: list = field(default_factory=list)
    linear: list | None = None
    squares: list = field(default_factory=list)
    products: list = field(default_factory=list)

    @property
    def quadratic(self):
        """The squares and the products, all as products."""
        return [(w, (a, target), (a, target)) for w, a, target in self.squares] + self.products

    def value(self, v):
        return dot(self.linear, v) + sum(w * (dot(a, v) - s) * (dot(b, v) - t) for w, (a, s), (b, t) in self.quadratic)

    def terms(self, v):
        """The sum of the sizes of the objective's terms, once it is multiplied out."""
        products = (abs(w) * (size(a, v) + abs(s)) * (size(b, v) + abs(t)) for w, (a, s), (b, t) in self.quadratic)
        return size(self.linear, v) + sum(products)


def dot(a, v):
    return sum((x * y for x, y in zip(a, v, strict=True)), ZERO)


def size(a, v):
    return sum((abs(x * y) for x, y in zip(a, v, strict=True)), ZERO)


def unit(n, j):
    return [ZERO] * j + [ONE] + [ZERO] * (n - j - 1)


class Dice(random.Random):
    def decimal(self, smallest, largest, sign=None):
        """A number of one or three digits, from 10**smallest to 10**largest in size."""
        digits = fmpq(self.choice([100, self.randint(1, 9) * 100, self.randint(100, 999)]), 100)
        return (sign or self.choice([-1, 1])) * digits * fmpq(10) ** self.randint(smallest, largest - 1)

    def coefficients(self, n, largest):
        a = [ZERO] * n
        for j in self.sample(range(n), min(n, self.choice([1, 2, 2, 3]))):
            a[j] = fmpq(self.choice([-1, 1])) if self.random() < 0.4 else self.decimal(-4, largest)
        return a

    def near(self, value, way):
        """A bound below the value if way is -1, and above it if 1: a tie, loose, or now and then cutting it off."""
        chance = self.random()
        return value if chance < 0.45 else value + self.decimal(-4, 6, way if chance < 0.96 else -way)

    def ends(self, value, kinds):
        kind = self.choice(kinds)
        if kind == "equal":
            return value, value
        lower = self.near(value, -1) if kind in ("lower", "both") else None
        upper = self.near(value, 1) if kind in ("upper", "both") else None
        return (min(lower, upper), max(lower, upper)) if kind == "both" else (lower, upper)


class PlainDice(Dice):
    def decimal(self, smallest, largest, sign=None):
        """A small whole number, so that ties are everywhere."""
        return fmpq((sign or self.choice([-1, 1])) * self.randint(1, 4))


def awkward(seed, kind, dice=Dice, most_variables=5):
    """`kind` is "none", "linear" or "convex". The bounds lie around a planted point, and many pass through it."""
    dice = dice(f"{kind} {seed}")
    n, largest = dice.randint(2, most_variables), dice.choice([1, 3, 3, 6])
    integers = dice.sample(range(n), dice.choice([0, 0, 0, 1, 1, 2]))
    point = [ZERO if dice.random() < 0.25 else dice.decimal(-4, 6) for _ in range(n)]
    rows = [(unit(n, j), *dice.ends(point[j], ["free", "free", "lower", "upper", "both"])) for j in range(n)]
    for j in integers:
        point[j] = fmpq(dice.randint(-1, 2))
        rows[j] = unit(n, j), point[j] - dice.randint(0, 1), point[j] + dice.randint(0, 2)
    for _ in range(dice.randint(0, 2)):
        a = dice.coefficients(n, largest)
        rows.append((a, *dice.ends(dot(a, point), ["lower", "upper", "both", "equal"])))
    pairs = []
    for _ in range(dice.randint(1, 3)):
        a = unit(n, dice.randrange(n)) if dice.random() < 0.7 else dice.coefficients(n, largest)
        f = dice.coefficients(n, largest)
        lower, upper = dice.ends(dot(a, point), ["lower", "lower", "upper", "both"])
        must_be_zero = dot(a, point) not in (lower, upper) and dice.random() < 0.85  # or else the point is lost
        offset = dot(f, point) if must_be_zero else dice.near(dot(f, point), -1 if dot(a, point) == lower else 1)
        pairs.append(((a, lower, upper), (f, offset)))
    model = Model(n, rows, pairs, integers)
    if kind == "none":
        for j in range(n):  # a variable that nothing uses is no part of a solution
            if not any(a[j] for a, *_ in [*rows[n:], *(side for pair in pairs for side in pair)]):
                rows[j] = unit(n, j), ZERO, ZERO
        return model

    sides = [a for a, *_ in rows[n:]] + [f for _, (f, _) in pairs]
    if dice.random() < 0.3:  # parallel to a row, so that optima tie
        multiple = dice.decimal(-2, 2)
        model.linear = [multiple * entry for entry in dice.choice(sides)]
    else:
        model.linear = [ZERO] * n if kind == "convex" and dice.random() < 0.3 else dice.coefficients(n, largest)
    for _ in range(dice.randint(1, n) if kind == "convex" else 0):
        a = dice.coefficients(n, min(largest, 3))  # squared, these reach 1e6
        model.squares.append((dice.decimal(-2, 2, 1), a, dice.choice([ZERO, dice.near(dot(a, point), 1)])))
    return model


def pair_products(model, dice):
    """Each pair's two sides times each other, with a random weight, and whether that is zero at every solution."""
    for (a, lower, upper), second in model.pairs:
        yield (dice.decimal(-1, 2), (a, upper if lower is None else lower), second), None in (lower, upper)


def disguised(seed):
    """A linear or convex objective plus random multiples of the pairs and equations, which are zero at a solution."""
    dice = (Dice if seed % 2 else PlainDice)(f"disguised {seed}")
    model = awkward(seed, dice.choice(["linear", "convex"]), type(dice))
    model.products = [product for product, vanishes in pair_products(model, dice) if vanishes]
    for a, lower, upper in model.rows:
        if lower is not None and lower == upper:
            model.products.append((dice.decimal(-1, 2), (a, lower), (dice.coefficients(model.n, 1), ZERO)))
    return model


def nonconvex(seed):
    """Random products, some of them of a pair's sides. In two models of three, every variable has both its bounds."""
    dice = (Dice if seed % 2 else PlainDice)(f"nonconvex {seed}")
    model = awkward(seed, dice.choice(["linear", "linear", "convex"]), type(dice), most_variables=4)
    for j, (a, lower, upper) in enumerate(model.rows[: model.n] if seed % 3 else []):
        lower = (upper or ZERO) - dice.decimal(0, 6, 1) if lower is None else lower
        model.rows[j] = a, lower, max(lower, ZERO) + dice.decimal(0, 6, 1) if upper is None else upper
    model.products = [product for product, _ in pair_products(model, dice) if dice.random() < 0.4]
    for _ in range(dice.randint(not model.products, 2)):
        factors = [(dice.coefficients(model.n, 1), dice.choice([ZERO, dice.decimal(-1, 2)])) for _ in range(2)]
        model.products.append((dice.decimal(-2, 2), *factors))
    return model


def valley(seed):
    """Squares that vanish at a far-off solution, and are nearly flat on the way to it. The optimum is 0."""
    dice = Dice(f"valley {seed}")
    n = dice.randint(2, 6)
    point, squares = [dice.decimal(0, 3)], [(dice.decimal(-2, 2, 1), unit(n, 0), None)]
    for j in range(1, n):
        a = unit(n, dice.randrange(j))
        a[j] = dice.decimal(-4, 0)
        point.append(dice.decimal(3, 6))
        squares.append((dice.decimal(-2, 2, 1), a, None))
    squares = [(w, a, dot(a, point)) for w, a, _ in dice.sample(squares, n - (dice.random() < 0.25))]

    def toward_zero(j):
        """A bound near zero, on the side that leaves the point free."""
        end = dice.decimal(-3, 0)
        return (end, None) if point[j] > 0 else (None, end)

    rows = [(unit(n, j), *(toward_zero(j) if dice.random() < 0.4 else (None, None))) for j in range(n)]
    a, f = unit(n, dice.randrange(n)), dice.coefficients(n, 1)
    slack, tight = dice.decimal(0, 4, 1), dice.random() < 0.5
    pair = (a, dot(a, point) - (0 if tight else slack), None), (f, dot(f, point) - (slack if tight else 0))
    return Model(n, rows, [pair], [], [ZERO] * n, squares)


def to_pyomo(model):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(model.n))

    def number(value):
        return None if value is None else int(value.p) / int(value.q)

    def linear(a):
        return sum(number(entry) * m.v[j] for j, entry in enumerate(a) if entry)

    for j, (_, lower, upper) in enumerate(model.rows[: model.n]):
        m.v[j].bounds, m.v[j].domain = (
            (number(lower), number(upper)),
            pyo.Integers if j in model.integers else pyo.Reals,
        )
    m.row = pyo.ConstraintList()
    for a, lower, upper in model.rows[model.n :]:
        m.row.add((number(lower), linear(a), number(upper)))

    def pair(m, k):
        (a, lower, upper), (f, offset) = model.pairs[k]
        if upper is None:
            return complements(linear(a) >= number(lower), linear(f) >= number(offset))
        if lower is None:
            return complements(linear(a) <= number(upper), linear(f) <= number(offset))
        return complements(pyo.inequality(number(lower), linear(a), number(upper)), linear(f) - number(offset))

    m.pair = Complementarity(range(len(model.pairs)), rule=pair)
    if model.linear is not None:
        squares = sum(number(w) * (linear(a) - number(target)) ** 2 for w, a, target in model.squares)
        products = sum(
            number(w) * (linear(a) - number(s)) * (linear(b) - number(t)) for w, (a, s), (b, t) in model.products
        )
        m.goal = pyo.Objective(expr=linear(model.linear) + squares + products)
    return m
