"""Random models in the forms that are translated, each with its meaning as cases, for brute force.

A *case* is a list of affine expressions that must be nonnegative, and a *meaning* is a list of cases, one of which
must hold. Both are written down with the model, and use nothing of pyomo_recr.
"""

import itertools
import random

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from scipy.optimize import linprog

from tests.support.model_judge import affine_rows, cases, holds

FORMS = "kink", "product", "sum", "sos", "piecewise", "disjunction", "pair"
REWRITINGS = "standard_form", "nl", "simple_nonlinear", "simple_disjunction"
REACH = 4


def zero(expression):
    return [expression, -expression]


def both(*meanings):
    return [[gap for case in choice for gap in case] for choice in itertools.product(*meanings)]


class Random:
    """`model` has a condition of each of the `forms`, some in sub-blocks, indexed, or deactivated.

    `ranges` allows ranged pairs, and `locals` allows Disjuncts to have variables of their own.
    """

    def __init__(self, seed, forms, objective=False, size=3, equations=0, ranges=True, locals=True):
        self.ranges, self.locals, self.may_fix = ranges, locals, True
        self.rng, self.model, self.count = random.Random(seed), pyo.ConcreteModel(), itertools.count()
        m, rng = self.model, self.rng
        m.x, m.p = pyo.Var(range(size)), pyo.Param(range(2), initialize=lambda m, i: rng.randint(1, 3), mutable=True)
        m.box, m.inner = pyo.ConstraintList(), pyo.Block([0, 1])
        self.meanings, self.indicators, self.signs = [], [], {}
        for j, x in m.x.items():
            self.signs[j] = sign = rng.choice([0, 0, 1, 1, 1, -1])
            lower, upper = -REACH * (sign <= 0), REACH * (sign >= 0)
            if rng.random() < 0.6:
                x.bounds = lower, upper
            else:
                m.box.add(pyo.inequality(lower, x, upper))
            self.meanings.append([[x - lower, upper - x]])
        m.box.add(sum(m.x.values()) <= size * REACH)  # so that each is used
        for form in forms:
            self.meanings.append(self.condition(form, rng.choice([m, m.inner[0]]), depth=0))
        if forms and rng.random() < 0.3:
            self.condition(rng.choice(forms), m.inner[1], depth=0)
        m.inner[1].deactivate()
        self.meanings += [self.row(m, rng.choice("<>")) for _ in range(rng.randint(0, 2))]
        self.meanings += [self.row(m, "=") for _ in range(equations)]
        self.goal = self.objective("kink" in forms) if objective else None

    def change(self):
        """New data, and perhaps a fixed variable."""
        for p in self.model.p.values():
            p.value = self.rng.randint(1, 3)
        j = self.rng.randrange(len(self.signs))
        self.model.x[j].fix((self.signs[j] or -1) * self.rng.randint(0, 2))
        self.model.x[j].fixed = self.rng.random() < 0.5 and self.may_fix

    def add(self, block, component):
        block.add_component(f"part{next(self.count)}", component)
        return component

    def number(self):
        rng = self.rng
        return rng.choice([-1, 1]) * (
            rng.choice(list(self.model.p.values())) if rng.random() < 0.2 else rng.randint(1, 3)
        )

    def affine(self):
        rng, x = self.rng, list(self.model.x.values())
        if rng.random() < 0.3:
            return rng.choice(x)
        expression = sum(self.number() * v for v in rng.sample(x, rng.randint(1, 2))) + rng.choice([0, self.number()])
        return self.add(self.model, pyo.Expression(expr=expression)) if rng.random() < 0.1 else expression

    def constrain(self, block, relation):
        if self.rng.random() < 0.7:
            return self.add(block, pyo.Constraint(expr=relation))
        indexed = self.add(block, pyo.Constraint([0, 1], rule=lambda b, i: self.model.x[0] == 99 if i else relation))
        indexed[1].deactivate()

    def condition(self, form, block, depth):
        return self.disjunction(block, depth) if form == "disjunction" else getattr(self, form)(block)

    def row(self, block, sense=None):
        a, sense = self.affine(), sense or self.rng.choice("<>=r")
        level = self.rng.randint(-2, 2)
        relation = {"<": a <= level, ">": a >= level, "=": a == level, "r": pyo.inequality(level, a, level + 1)}[sense]
        self.constrain(block, relation)
        return [holds(relation)]

    def bent(self, depth=0):
        """A piecewise linear expression, and its pieces: where each applies, and its value there."""
        rng, kind = self.rng, self.rng.choice(["abs", "max", "min", "if", "root"])
        parts = [self.part(depth) for _ in range(rng.choice([2, 2, 3]) if kind in ("max", "min") else 1)]
        a = parts[0][0]
        if kind in ("max", "min"):
            expression = (MaxExpression if kind == "max" else MinExpression)(tuple(part[0] for part in parts))
        else:
            expression = {"abs": abs(a), "if": pyo.Expr_if(a >= 0, a, -a), "root": pyo.sqrt(a**2)}[kind]
        sign, pieces = -1 if kind == "min" else 1, []
        for choice in itertools.product(*(part[1] for part in parts)):
            where, values = [gap for gaps, _ in choice for gap in gaps], [value for _, value in choice]
            values = values if len(values) > 1 else [values[0], -values[0]]
            pieces += [([*where, *(sign * (v - other) for other in values)], v) for v in values]
        factor, rest = self.number(), self.affine()
        return factor * expression + rest, [(where, factor * value + rest) for where, value in pieces]

    def part(self, depth):
        if not depth and self.rng.random() < 0.15:
            return self.bent(1)
        a = self.affine()
        return a, [([], a)]

    def kink(self, block):
        (f, pieces), kind = self.bent(), self.rng.choice("<>=p")
        if kind == "p":
            a = self.affine()
            self.add(block, Complementarity(expr=complements(a >= 0, f >= 0)))
            return [[*where, a, v, -tight] for where, v in pieces for tight in (a, v)]
        self.constrain(block, {"<": f <= 0, ">": f >= 0, "=": f == 0}[kind])
        return [[*where, *{"<": [-v], ">": [v], "=": zero(v)}[kind]] for where, v in pieces]

    def product(self, block):
        a, b, c, kind = self.affine(), self.affine(), self.affine(), self.rng.choice("==<>3cs")
        relation = {
            "=": self.number() * a * b == 0,
            "<": a * b / 2 <= 0,
            ">": a * b >= 0,
            "3": a * b * c == 0,
            "c": a * b == c * a,
            "s": a * b - 2 * a == 0,
        }[kind]
        self.constrain(block, relation)
        if kind in "<>":
            return [[s * a, (s if kind == ">" else -s) * b] for s in (1, -1)]
        return [zero(factor) for factor in {"=": [a, b], "3": [a, b, c], "c": [a, b - c], "s": [a, b - 2]}[kind]]

    def sum(self, block):
        """Of products of factors that bounds or rows keep nonnegative."""
        factors, rows, self.may_fix = [], [], False  # a fixed factor could break the row that gives its sign
        for j in self.rng.choices(list(self.signs), k=4):
            factors.append(self.signs[j] * self.model.x[j] if self.signs[j] and self.rng.random() < 0.6 else None)
            if factors[-1] is None:
                factors[-1] = self.affine()
                rows.append(factors[-1])
                self.constrain(block, self.rng.choice([rows[-1] >= 0, -2 * rows[-1] <= 0]))
        a, b, c, d = factors
        total = a * b + self.model.p[0] * c * d
        self.constrain(block, self.rng.choice([total == 0, total <= 0, -total >= 0]))
        return both([rows], [[-a], [-b]], [[-c], [-d]])

    def sos(self, block):
        members, level = self.rng.sample(list(self.model.x.values()), len(self.model.x)), self.rng.randint(1, 2)
        weights = self.rng.sample(range(1, 9), len(members))
        self.add(block, pyo.SOSConstraint(["only"], rule=lambda b, i: (members, weights), sos=level))
        order = [members[k] for k in np.argsort(weights)]
        windows = range(len(order) - level + 1)
        return [[gap for v in order[:k] + order[k + level :] for gap in zero(v)] for k in windows]

    def piecewise(self, block):
        (x, y), points = self.rng.sample(list(self.model.x.values()), 2), [-REACH, -1, 1, REACH]
        values, sense = [self.rng.randint(-3, 3) for _ in points], self.rng.choice(["EQ", "LB", "UB"])
        words = {"unbounded_domain_var": True, "warning_tol": -1.0, "force_pw": True}
        self.add(block, pyo.Piecewise(y, x, pw_pts=points, f_rule=values, pw_constr_type=sense, **words))
        meaning = []
        for (a, f), (b, g) in itertools.pairwise(zip(points, values, strict=True)):
            excess = y - f - (g - f) / (b - a) * (x - a)
            meaning.append([x - a, b - x, *{"EQ": zero(excess), "LB": [excess], "UB": [-excess]}[sense]])
        return meaning

    def pair(self, block):
        """Only its own variable stands bare in it, as 'mpec.nl' would confuse the others' bounds with the pair's."""
        rng, v, f, g = self.rng, self.add(self.model, pyo.Var()), self.affine(), self.affine()
        f = f if self.ranges else 2 * f
        a = v if rng.random() < 0.6 else v + 1
        sides = rng.choice(
            [[a >= 0, f >= 0], [a <= 1, f >= -1], [a >= -1, f <= 1], [pyo.inequality(0, a, 2), f]][: 3 + self.ranges]
        )
        pair = self.add(block, Complementarity([0, 1], rule=lambda b, i: complements(*rng.sample(sides, 2))))
        pair[1].deactivate()
        self.constrain(block, v == g)
        return both(cases(pair[0]), [zero(v - g)])

    def disjunction(self, block, depth):
        rng, xor = self.rng, self.rng.random() < 0.8
        disjuncts = list(self.add(block, Disjunct(range(rng.choice([2, 2, 3])))).values())
        ways = []  # for each Disjunct: its meaning if on, and if off. The indicators inside it are then free.
        for disjunct in disjuncts:
            before, y = len(self.indicators), disjunct.binary_indicator_var
            self.indicators.append(y)
            forms = rng.choices(
                ["row", *FORMS],
                [14 + 20 * depth, 1, 1, 1, 1, self.locals, 2 * (not depth), self.locals],
                k=rng.randint(1, 2),
            )
            on = both([zero(y - 1)], *(self.condition(form, disjunct, depth + 1) for form in forms))
            inner = [[zero(each), zero(each - 1)] for each in self.indicators[before + 1 :]]
            ways.append((on, both([zero(y)], *inner)))
        self.add(block, Disjunction(["only"], rule=lambda b, i: disjuncts, xor=xor))
        settings = [s for s in itertools.product((0, 1), repeat=len(ways)) if sum(s) == 1 or (sum(s) and not xor)]
        twist, last = rng.random(), disjuncts[-1]
        if twist < 0.1 and not last.component_map(Disjunct):
            last.deactivate()
        elif twist < 0.2:
            last.indicator_var.fix(not depth and rng.random() < 0.5)
        meaning = [case for s in settings for case in both(*(way[1 - on] for way, on in zip(ways, s, strict=True)))]
        if 0.2 < twist < 0.35:
            relation = self.affine() <= 3 * last.binary_indicator_var
            self.constrain(block, relation)
            return both(meaning, [holds(relation)])
        return meaning

    def objective(self, is_bent):
        f, pieces = self.bent() if is_bent else self.part(1)
        price = sum(self.number() * y for y in self.indicators if y.parent_block().active and self.rng.random() < 0.2)
        price = price if not list(self.model.inner[1].component_objects()) else 0
        self.model.goal = pyo.Objective(expr=f + price, sense=self.rng.choice([pyo.minimize, pyo.maximize]))
        return [(where, value + price) for where, value in pieces]


class Judge:
    """The pieces of a `Random` model as it stands, as rows [a, c] that mean a @ v + c >= 0."""

    def __init__(self, random_model):
        self.model = m = random_model.model
        self.goal, self.meanings = random_model.goal, random_model.meanings
        extra = [v for v in m.component_objects(pyo.Var, descend_into=False) if v is not m.x]
        self.variables = [v for v in [*m.x.values(), *extra, *random_model.indicators] if not v.fixed]
        self.options = [[self.rows(case) for case in meaning] for meaning in self.meanings]

    def rows(self, case):
        return affine_rows(case, self.variables)

    def lowest(self, rows, cost=None):
        """None if the rows have no solution."""
        cost = np.zeros(len(self.variables) + 1) if cost is None else cost
        found = linprog(
            np.append(cost[:-1], 0), -rows * (np.arange(len(cost)) < len(cost) - 1), rows[:, -1], bounds=(None, None)
        )
        assert found.status in (0, 2), found.message
        return found.fun + cost[-1] if found.status == 0 else None

    def pieces(self):
        found = [np.zeros((1, len(self.variables) + 1))]
        for ways in sorted(self.options, key=len):
            found = [np.vstack([rows, way]) for rows in found for way in ways]
            found = [rows for rows in found if self.lowest(rows) is not None] if len(ways) > 1 else found
        return [rows for rows in found if max(map(len, self.options)) > 1 or self.lowest(rows) is not None]

    def best(self):
        """The optimum, 0 without an objective, or None if there is no solution."""
        pieces = self.pieces()
        if not pieces or self.goal is None:
            return 0 if pieces else None
        sense, goals = int(self.model.goal.sense), [(self.rows(where), self.rows([f])[0]) for where, f in self.goal]
        values = [self.lowest(np.vstack([rows, where]), sense * cost) for rows in pieces for where, cost in goals]
        return sense * min(value for value in values if value is not None)

    def point(self, values=None):
        numbers = [v.value if values is None else values.get(v) for v in self.variables]
        return np.array([number or 0.0 for number in numbers] + [1.0])

    def violation(self, values=None):
        point = self.point(values)
        return max(min(-(way @ point).min(initial=0) for way in ways) for ways in self.options)
