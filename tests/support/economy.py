"""A general-equilibrium model of an open economy, calibrated to random accounts, in the form of Hosoe, Gasawa and
Hashimoto (2010): Cobb-Douglas value added, fixed inputs, Armington's imports, and exports on a transformation curve.

It is written as such models are: equations, bounds just above zero, a start at the accounts, and one row too many.
"""

from math import prod
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import ComplementarityList, complements

FACTORS = range(3)
FLOOR = 1e-5  # keeps a variable off zero
QUANTITIES = "added", "output", "home", "exports", "imports", "supply", "private", "public", "invested"
PRICES = "p_added", "p_output", "p_home", "p_supply", "p_export", "p_import"


def accounts(size: int, seed: int, unit: float) -> SimpleNamespace:
    """Balanced at prices of 1. The sectors' sizes span three decades."""
    rng, a = np.random.default_rng(seed), SimpleNamespace()
    final = unit * 10 ** rng.uniform(0, 3, size)
    uses = rng.uniform(0.1, 1, (size, size)) * final[:, None]
    uses *= rng.uniform(0.2, 0.6, size) / uses.sum(axis=0)
    a.tax, a.tariff = rng.uniform(0, 0.1, size), rng.uniform(0, 0.3, size)
    imported, exported = rng.uniform(0.05, 0.4, (2, size))
    output_per_supply = (1 - imported) / (1 - exported) / (1 + a.tax)
    a.supply = np.linalg.solve(np.eye(size) - uses * output_per_supply, final)
    a.output, a.home, a.imports = (a.supply * share for share in (output_per_supply, 1 - imported, imported))
    a.imports, a.exports, a.inputs = a.imports / (1 + a.tariff), a.home * exported / (1 - exported), uses * a.output
    a.added = a.output - a.inputs.sum(axis=0)
    a.factors = rng.dirichlet([2] * len(FACTORS), size).T * a.added
    a.private, a.public, a.invested = rng.dirichlet([12, 5, 6], size).T * final
    a.foreign = a.imports.sum() - a.exports.sum()
    a.direct = a.public.sum() - a.tax @ a.output - a.tariff @ a.imports
    a.saved = a.invested.sum() - a.foreign
    a.sigma, a.psi = rng.uniform(1.2, 4, (2, size))
    return a


def economy(size: int, seed: int, unit: float = 1.0, paired: bool = False) -> Any:
    """At `tariffs` = 1 the start is the solution; they are abolished. If `paired`, each market is a price's pair."""
    a, m, goods = accounts(size, seed, unit), pyo.ConcreteModel("economy"), range(size)
    m.rows, m.pairs, m.tariffs = pyo.ConstraintList(), ComplementarityList(), pyo.Var(initialize=0.0)

    def positive(name: str, start: Any) -> None:
        floor, values = FLOOR * min(1, unit), {i[0] if len(i) == 1 else i: v for i, v in np.ndenumerate(start)}
        m.add_component(name, pyo.Var(list(values), bounds=(floor, None), initialize=values))

    def market(price: Any, excess: Any) -> None:
        if paired and not price.fixed:
            m.pairs.add(complements(price >= price.lb, excess >= 0))
        else:
            m.rows.add(excess == 0)

    for name in *QUANTITIES, "inputs", "factors":
        positive(name, getattr(a, name))
    for name, count in (dict.fromkeys(PRICES, size) | {"wage": len(FACTORS)}).items():
        positive(name, np.ones(count))
    m.rate, m.revenue = pyo.Var(bounds=(FLOOR, None), initialize=1), pyo.Var(initialize=a.public.sum())
    m.wage[0].fix(1)
    m.tariffs.fix()
    owned, whole = a.factors.sum(axis=1), a.factors.sum()
    m.income = pyo.Expression(expr=sum(m.wage[h] * owned[h] for h in FACTORS))
    m.utility = pyo.Expression(expr=prod(m.private[i] ** (a.private[i] / a.private.sum()) for i in goods))
    duties = sum(m.tariffs * a.tariff[i] * m.p_import[i] * m.imports[i] for i in goods)
    taxes = sum(a.tax[i] * m.p_output[i] * m.output[i] for i in goods)
    m.rows.add(m.revenue == a.direct / whole * m.income + taxes + duties)
    m.rows.add(sum(m.exports.values()) + a.foreign == sum(m.imports.values()))
    for h in FACTORS:
        market(m.wage[h], owned[h] - sum(m.factors[h, :]))
    for i in goods:
        _production(m, a, i)
        _trade(m, a, i)
        budgets = a.private.sum() / whole * m.income, m.revenue, a.saved / whole * m.income + a.foreign * m.rate
        for name, budget in zip(QUANTITIES[-3:], budgets, strict=True):
            m.rows.add(m.component(name)[i] == getattr(a, name)[i] / getattr(a, name).sum() * budget / m.p_supply[i])
        market(m.p_supply[i], m.supply[i] - m.private[i] - m.public[i] - m.invested[i] - sum(m.inputs[i, :]))
    return m


def _production(m: Any, a: SimpleNamespace, j: int) -> None:
    shares, needs, added = a.factors[:, j] / a.added[j], a.inputs[:, j] / a.output[j], a.added[j] / a.output[j]
    scale = a.added[j] / prod(a.factors[:, j] ** shares)
    m.rows.add(m.added[j] == scale * prod(m.factors[h, j] ** shares[h] for h in FACTORS))
    for h in FACTORS:
        m.rows.add(m.factors[h, j] == shares[h] * m.p_added[j] * m.added[j] / m.wage[h])
    for i, need in enumerate(needs):
        m.rows.add(m.inputs[i, j] == need * m.output[j])
    m.rows.add(m.added[j] == added * m.output[j])
    m.rows.add(m.p_output[j] == added * m.p_added[j] + sum(need * m.p_supply[i] for i, need in enumerate(needs)))


def _trade(m: Any, a: SimpleNamespace, i: int) -> None:
    m.rows.add(m.p_export[i] == m.rate)
    m.rows.add(m.p_import[i] == m.rate)
    paid, earned = (1 + m.tariffs * a.tariff[i]) * m.p_import[i], (1 + a.tax[i]) * m.p_output[i]
    home = m.home[i], m.p_home[i], a.home[i], 1.0
    imports, exports = (
        (m.imports[i], paid, a.imports[i], 1 + a.tariff[i]),
        (m.exports[i], m.p_export[i], a.exports[i], 1.0),
    )
    _mixture(m, m.supply[i], m.p_supply[i], a.supply[i], 1 - 1 / a.sigma[i], [home, imports])
    _mixture(m, m.output[i], earned, a.output[i], 1 + 1 / a.psi[i], [home, exports])


def _mixture(m: Any, whole: Any, price: Any, base: float, power: float, parts: list[tuple[Any, ...]]) -> None:
    """A CES sum and its first-order conditions. A part is a quantity and its price, and both as in the accounts."""
    quantities, prices, bases, base_prices = zip(*parts, strict=True)
    weights = np.multiply(base_prices, np.power(bases, 1 - power))
    weights /= weights.sum()
    scale = base / (weights @ np.power(bases, power)) ** (1 / power)
    m.rows.add(whole == scale * sum(w * q**power for w, q in zip(weights, quantities, strict=True)) ** (1 / power))
    for weight, quantity, own_price in zip(weights, quantities, prices, strict=True):
        m.rows.add(quantity == (scale**power * weight * price / own_price) ** (1 / (1 - power)) * whole)
