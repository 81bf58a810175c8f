"""Each example runs, and gives the answer that can be worked out by hand."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.optimize import brentq, least_squares, linprog, minimize

from pyomo_recr.cli import main

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.fixture
def example(request, tmp_path, monkeypatch):
    """The variables of the example that the test is named after, once it has run in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)
    yield runpy.run_path(str(EXAMPLES / f"{request.node.name.removeprefix('test_')}.py"), run_name="__main__")
    pyplot.close("all")


def test_every_example_has_a_test_and_is_in_the_manual():
    page = (EXAMPLES.parent / "docs" / "examples.md").read_text()
    for path in EXAMPLES.glob("*.py"):
        assert f"test_{path.stem}" in globals()
        assert f"examples/{path.name}" in page


def test_market(capsys, example):
    model = example["model"]
    prices = {"Leeds": 20, "Dover": 24, "York": 22, "London": 27, "Bristol": 26}
    assert model.price.extract_values() == pytest.approx(prices)
    assert list(model.flow.extract_values().values()) == pytest.approx([30, 30, 40, 0, 60, 0], abs=1e-6)
    assert "27.00" in capsys.readouterr().out


def test_tax_sweep(example):
    """An equilibrium's flows maximise the surplus of buyers and makers together."""
    a, b, slope = np.array([74, 171, 92]), np.array([2, 3, 2]), np.array([5, 2.5])
    assert {record["status"] for record in example["records"]} == {"solved"}
    for record in example["records"][::8]:
        freight = np.array([[2, 7, 6], [8, 3, 6]]) + np.array([[record["tax[Leeds]"]], [0]])

        def loss(flows, freight=freight):
            made, bought = flows.reshape(2, 3).sum(axis=1), flows.reshape(2, 3).sum(axis=0)
            return (made**2 / slope).sum() / 2 + freight.ravel() @ flows - ((a - bought / 2) * bought / b).sum()

        flows = minimize(loss, np.ones(6), bounds=[(0, None)] * 6, tol=1e-14).x.reshape(2, 3)
        prices = [record[f"price[{city}]"] for city in ("York", "London", "Bristol")]
        assert np.maximum(a - b * prices, 0) == pytest.approx(flows.sum(axis=0), abs=0.01)
    assert Path("tax_sweep.png").exists()


def test_cournot(example):
    outputs = {name: firm.output.value for name, firm in example["model"].firm.items()}
    assert outputs == pytest.approx({"hydro": 25, "gas": 27.5, "oil": 0}, abs=1e-6)


def test_bimatrix_game(example):
    assert np.array(example["equilibria"]) == pytest.approx(np.array([[0, 0], [3 / 5, 1 / 3], [1, 1]]), abs=1e-6)
    assert example["solutions"].complete
    assert example["model"].payoff.extract_values() == pytest.approx({"Ann": 4, "Bob": 2})


def test_toll(example):
    """The best toll is the extra delay to others when one more driver takes the bridge."""
    model = example["model"]
    assert model.minutes() == pytest.approx(64.6875)
    assert model.toll.value == pytest.approx(22.5, abs=1e-3)
    assert model.drivers.flow.extract_values() == pytest.approx({"north": 1.75, "south": 1.75, "bridge": 0.5}, abs=1e-3)


def test_bidding(example):
    """Each hour is cleared by itself for every even offer, a shade lower so that ties go to the producer."""
    shares = np.array([[1, -1], [2, 1], [1, 2]]) / 3  # of what north and south send to the city, on each line
    flows, limits = shares @ [[0, 1, 1, 0, 0], [1, 0, 0, 0, 0]], np.array([200, 180, 200])
    lines, bounds = np.vstack([flows, -flows]), [(0, capacity) for capacity in (200, 200, 150, 150, 600)]

    def profit(offer, load):
        cleared = linprog([offer - 1e-5, 10, 30, 50, 90], lines, np.tile(limits, 2), [[1] * 5], [load], bounds)
        price = cleared.eqlin.marginals[0] + cleared.ineqlin.marginals @ lines[:, 0]
        return 4 * (price - 20) * cleared.x[0]

    best = sum(max(profit(offer, load) for offer in range(20, 101, 2)) for load in example["LOAD"].values())
    at_cost = sum(profit(20, load) for load in example["LOAD"].values())
    assert example["profits"] == pytest.approx({"best offers": best, "offers at cost": at_cost}, rel=1e-5)
    assert Path("bidding.png").exists()


def test_nodal_market(example):
    """Prices are the multipliers of the cheapest dispatch. Its columns are outputs, angles, sales and levels."""
    day, units, buses, lines = np.eye(24), example["UNITS"].values(), example["BUSES"], example["LINES"]
    ends = np.array([[(bus == a) - (bus == b) for bus in buses] for a, b in lines])
    balance = np.hstack([np.eye(4), -ends.T @ ends, [[0, 0]] * 3 + [[1, 0]]])
    keep = np.hstack([np.zeros((24, 8 * 24)), day, day - np.roll(day, 1, axis=0)])
    flows = np.kron(np.hstack([0 * ends, ends, 0 * ends[:, :2]]), day)
    cheapest = linprog(
        np.repeat([cost for _, cost, _ in units] + [0] * 6, 24),
        np.vstack([flows, -flows]),
        np.repeat(2 * list(lines.values()), 24),
        np.vstack([np.kron(balance, day), keep]),
        [*example["LOAD"].values(), *[0] * 24],
        np.repeat([(0, size) for *_, size in units] + [(None, None)] * 4 + [(-40, 40), (0, 120)], 24, axis=0),
    )
    assert list(example["price"].extract_values().values()) == pytest.approx(cheapest.eqlin.marginals[:96], abs=1e-6)
    assert Path("nodal_market.png").exists()


def test_obstacle(example):
    """The string leaves the hill along the tangents that pass through its ends."""
    t, touch = np.abs(example["t"]), 1 - 0.5**0.5
    assert example["height"] == pytest.approx(np.where(t < touch, 0.5 - t**2, 2 * touch * (1 - t)), abs=1e-5)
    assert example["contact"][[0, -1]] == pytest.approx([-touch, touch], abs=0.003)
    assert Path("obstacle.png").exists()


def test_infeasible_market(example):
    assert {"no_profit[gas]", "price_cap", "demand"} <= set(example["conflict"])
    assert "no_profit[coal]" not in example["conflict"]
    assert main(["verify", "proof.json"]) == 0
    assert example["model"].price.value == pytest.approx(60)


def test_capital_tax(example):
    """The prices of Shoven and Whalley's tables."""
    before, after = (list(prices.values()) for prices in example["prices"].values())
    assert before == pytest.approx([1.399, 1.093, 1, 1.373], abs=1e-3)
    assert after == pytest.approx([1.467, 1.006, 1, 1.128], abs=1e-3)


def test_two_leaders(example):
    """While the line is full, the prices are linear in the outputs. Off that piece the solver's own regrets judge."""
    flow = np.array([2, 1, 0]) / 3  # on the full line, for each MW that a bus sends to the city

    def prices(outputs):
        made, choke, rows = np.append(outputs, 0), np.array([60, 70, 120]), np.array([np.ones(3), flow])
        return rows.T @ np.linalg.solve(rows @ rows.T, rows @ choke - (rows @ made - [0, 35]) / 2)

    outputs = np.array([firm.output.value for firm in example["model"].firm.values()])
    assert [price.value for price in example["price"].values()] == pytest.approx(prices(outputs))
    slopes = [prices(outputs + np.eye(2)[k])[k] - prices(outputs)[k] for k in (0, 1)]
    assert prices(outputs)[:2] + slopes * outputs == pytest.approx([10, 20], abs=0.05)


def test_calibration(example):
    """Against a fit without derivatives, whose prices come from bisection."""

    def errors(guess):
        def excess(price, demand):
            return np.clip((price - guess[:2]) / guess[2], 0, [60, 80]).sum() + price - demand

        prices = [brentq(excess, 0, 200, (demand,)) for demand in example["DEMAND"].values()]
        return np.array(prices) - list(example["OBSERVED"].values())

    assert example["fit"].x == pytest.approx(least_squares(errors, [15, 35, 0.3]).x, rel=1e-4)
