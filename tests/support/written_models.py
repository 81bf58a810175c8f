"""Models for the tests: small ones with known answers, and random ones in every form that people write."""

import random
from math import inf

import pyomo.environ as pyo
from pyomo.core.expr import RangedExpression
from pyomo.mpec import Complementarity, ComplementarityList, complements


def market():
    """With cost 2, demand 10 - price and capacity 6, the price is max(4, 2 + tax), up to 10."""
    m = pyo.ConcreteModel("market")
    m.tax = pyo.Param(initialize=0.0, mutable=True, within=pyo.Reals)
    m.quota = pyo.Param(initialize=0.0, mutable=True, within=pyo.Any)
    m.output, m.price, m.rent = pyo.Var(), pyo.Var(), pyo.Var()
    m.profit = Complementarity(rule=lambda m: complements(m.output >= 0, 2 + m.tax + m.rent >= m.price))
    m.capacity = Complementarity(rule=lambda m: complements(m.rent >= 0, m.output <= 6))
    m.demand = pyo.Constraint(rule=lambda m: m.output == 10 - m.price)
    m.floor = pyo.Constraint(rule=lambda m: m.output >= m.quota)
    return m


def contradiction():
    """`supply` is always slack, so x = 0, which `need` forbids. The rest is innocent."""
    m = pyo.ConcreteModel("contradiction")
    m.least = pyo.Param(initialize=1.0, mutable=True)
    m.x, m.y, m.other = pyo.Var(), pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 9))
    m.supply = Complementarity(expr=complements(m.x >= 0, m.x + m.y + 1 >= 0))
    m.need = pyo.Constraint(expr=m.x >= m.least)
    m.bystander = Complementarity(expr=complements(m.other >= 0, m.other >= 2))
    return m


def game(first, second):
    """Its solutions are the Nash equilibria of the game in which the players get these payoffs."""
    rows, columns = range(len(first)), range(len(first[0]))
    m = pyo.ConcreteModel()
    m.p, m.q, m.u, m.v = pyo.Var(rows), pyo.Var(columns), pyo.Var(), pyo.Var()
    m.row = Complementarity(
        rows, rule=lambda m, i: complements(m.p[i] >= 0, m.u >= sum(float(first[i][j]) * m.q[j] for j in columns))
    )
    m.column = Complementarity(
        columns, rule=lambda m, j: complements(m.q[j] >= 0, m.v >= sum(float(second[i][j]) * m.p[i] for i in rows))
    )
    m.mix_p = pyo.Constraint(expr=sum(m.p.values()) == 1)
    m.mix_q = pyo.Constraint(expr=sum(m.q.values()) == 1)
    return m


class Writer:
    """Writes random parts of one small model. Small whole numbers make ties and degeneracy common."""

    def __init__(self, seed, size=3, boxed=False):
        self.random = draw = random.Random(seed)
        self.boxed = boxed
        self.model = m = pyo.ConcreteModel()
        m.p = pyo.Param(range(3), initialize=lambda m, i: draw.randint(-2, 2), mutable=True)
        m.x = pyo.Var(range(size))
        m.factor = pyo.Var()
        m.factor.fix(draw.randint(-2, 2))
        m.named = pyo.Expression(range(2), rule=lambda m, i: self.affine(named=False))
        m.block = pyo.Block()
        m.block.pairs, m.block.rows = ComplementarityList(), pyo.ConstraintList()
        m.pairs, m.rows = ComplementarityList(), pyo.ConstraintList()
        for variable in m.x.values():
            self.bound(variable)

    def variable(self):
        return self.random.choice(list(self.model.x.values()))

    def number(self):
        p = self.model.p[self.random.randrange(3)]
        return self.random.choice([p, 1 - p, *(self.random.randint(-3, 3) for _ in range(4))])

    def bound(self, variable):
        boxes = [(-4, 4), (0, 3), (self.model.p[0] - 3, 5)]
        variable.bounds = self.random.choice(
            boxes + [(None, None), (None, None), (0, None), (None, 2)] * (not self.boxed)
        )

    def term(self, named):
        x, y, a, m = self.variable(), self.variable(), self.number(), self.model
        forms = [x, -x, a * x, a * x, x / 2, a * (x - y + 1), -(x + 2 * y), (x + y) / 2, 3 * (x - a), m.factor * x]
        return self.random.choice(forms + ([m.named[0], a * m.named[1]] if named else []))

    def affine(self, named=True):
        if self.random.random() < 0.35:
            x = self.variable()
            return self.random.choice([x, x, -x, x + self.number(), self.number() - x, 2 * x])
        return sum(self.term(named) for _ in range(self.random.randint(1, 3))) + self.number()

    def inequality(self):
        body, other = self.affine(), self.number() if self.random.random() < 0.75 else self.affine()
        return body >= other if self.random.random() < 0.5 else body <= other

    def range(self):
        lower = self.number()
        ends = [(lower, lower + self.random.randint(0, 4))] * 5 + [(lower, inf), (-inf, lower), (-inf, inf)]
        lower, upper = self.random.choice(ends)
        return RangedExpression((lower, self.affine(), upper), (False, False))

    def equation(self):
        return self.affine() == self.random.choice([self.number(), self.affine()])

    def pair(self):
        kind = self.random.random()
        if kind < 0.55:
            sides = [self.inequality(), self.inequality()]
        elif kind < 0.9:
            sides = [self.range(), self.affine() if self.random.random() < 0.9 else self.number()]
        else:
            sides = [self.equation(), self.affine()]
        self.random.shuffle(sides)
        return complements(*sides)

    def row(self):
        return self.random.choice([self.inequality, self.inequality, self.range, self.equation])()

    def add_pair(self):
        self.random.choice([self.model, self.model.block]).pairs.add(self.pair())

    def add_row(self):
        self.random.choice([self.model, self.model.block]).rows.add(self.row())

    def set_objective(self):
        self.model.del_component("goal")
        self.model.goal = pyo.Objective(expr=self.affine(), sense=self.random.choice([pyo.minimize, pyo.maximize]))


def random_model(seed, objective=False, integers=False):
    writer = Writer(seed, size=2 + seed % 3, boxed=objective or integers)
    draw = writer.random
    for _ in range(draw.randint(1, 3)):
        writer.add_pair()
    for _ in range(draw.choice([0, 0, 1, 2])):
        writer.add_row()
    if draw.random() < 0.25:
        writer.variable().fix(draw.randint(0, 2))
    if integers:
        writer.variable().domain = draw.choice([pyo.Integers, pyo.Binary])
    if objective:
        writer.set_objective()
    return writer.model
