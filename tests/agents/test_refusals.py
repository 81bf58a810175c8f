"""Bad input gets an error that names the component, and leaves the model as it was."""

from io import StringIO

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

from pyomo_recr import Agent, ModelError, OptionError, all_solutions, compile_model
from tests.support.games import cournot, entry_game, moore_bard, offer, price_takers, solved, two_leaders


def printed(m):
    m.pprint(ostream=(text := StringIO()))
    return text.getvalue()


def refused(m, *phrases, **options):
    before = printed(m)
    with pytest.raises(ModelError) as error:
        solved(m, options=options)
    assert [phrase for phrase in phrases if phrase not in str(error.value)] == [], error.value
    assert printed(m) == before


def test_no_objective_or_two():
    m = cournot(10, 10)
    m.firm[1].size = pyo.Objective(expr=m.firm[1].q)
    refused(m, "Agent 'firm[1]' has several objectives: 'firm[1].profit', 'firm[1].size'")
    m.firm[0].profit.deactivate()
    refused(m, "Agent 'firm[0]' has no active Objective")


def test_two_objectives_outside():
    m = offer()
    m.other = pyo.Objective(expr=m.offer)
    refused(m, "'profit', 'other'")


@pytest.mark.parametrize(
    ("links", "phrase"),
    [
        ([(0, 1), (1, 2), (2, 0)], "The followers form a cycle: 'firm["),
        ([(0, 1), (1, 2)], "Agent 'firm[1]' has followers, and itself follows 'firm[0]'"),
    ],
)
def test_who_follows_whom(links, phrase):
    m = cournot(10, 10, 10)
    for leader, follower in links:
        m.firm[leader].add_follower(m.firm[follower])
    refused(m, phrase)


def test_a_leader_under_the_models_own_objective():
    m = cournot(10, 10)
    m.firm[0].add_follower(m.firm[1])
    m.goal = pyo.Objective(expr=m.price)
    refused(m, "'firm[0]'", "'goal'", "three levels")


def test_what_belongs_to_another_model():
    m, other = cournot(10, 10), offer()
    m.firm[1].add_shared_constraint(other.market.balance)
    refused(m, "'market.balance', which is not part of the model")
    m.firm[0].add_follower(other.market)
    refused(m, "follower 'market', which is not part of the model")


def test_choices_in_an_agent():
    m = cournot(10, 10)
    m.firm[1].either = Disjunction(expr=[[m.firm[1].q <= 1], [m.firm[1].q >= 2]])
    refused(m, "Disjunction 'firm[1].either'")
    m.firm[0].pair = Complementarity(expr=complements(m.firm[0].q >= 0, m.price >= 0))
    refused(m, "Complementarity 'firm[0].pair'", "declare it outside")


def test_an_agent_in_a_disjunct():
    m = cournot(10, 10)
    m.case = Disjunct()
    m.case.entrant = Agent()
    refused(m, "Agent 'case.entrant' is inside the Disjunct 'case'")


def test_a_term_with_no_derivative():
    m = cournot(10, 10)
    m.firm[0].profit.expr += pyo.floor(m.firm[0].q)
    refused(m, "Objective 'firm[0].profit' has the term 'floor(firm[0].q)'")


def test_a_param_without_a_value():
    m = cournot(10, 10)
    m.fee = pyo.Param(mutable=True)
    m.firm[0].profit.expr -= m.fee * m.firm[0].q
    refused(m, "stationarity in 'firm[0].q' uses the Param 'fee', which has no value")


@pytest.mark.parametrize("build", [lambda: cournot(10, 10), price_takers])
def test_a_variable_that_nothing_determines(build):
    m = build()
    m.tax, aim = pyo.Var(bounds=(0, 5)), next(m.component_data_objects(pyo.Objective))
    aim.expr -= m.tax * aim.parent_block().q
    refused(m, "Nothing determines", "'tax'")
    m.ceiling = pyo.Constraint(expr=m.tax + aim.parent_block().q <= 1000)
    refused(m, "Nothing determines", "'tax'")
    m.tax.fix(1)
    solved(m)


def test_a_price_with_no_condition():
    m = price_takers()
    m.clearing.deactivate()
    refused(m, "Nothing determines the Var 'p'")
    m.enough = pyo.Constraint(expr=m.seller.q >= m.buyer.q)
    refused(m, "Nothing determines the Var 'p'", "an equation or a pair")
    m.balance = pyo.Constraint(expr=m.seller.q == m.buyer.q)
    solved(m)
    assert m.p.value == pytest.approx(6)


def test_a_variable_of_an_agent_that_is_deactivated_or_does_not_use_it():
    m = cournot(10, 10)
    m.goal = pyo.Objective(expr=m.price)
    m.firm[1].deactivate()
    refused(m, "Nothing determines the Var 'firm[1].q', as the Agent 'firm[1]' is deactivated")
    m = cournot(10, 10)
    m.firm[1].profit.expr = m.firm[0].q
    refused(m, "'firm[1].q', as the Agent 'firm[1]' does not use it")


def test_a_multiplier_whose_constraint_is_gone():
    m = offer()
    m.market.del_component("balance")
    refused(m, "Nothing determines the multiplier 'market.balance_multiplier'")


def test_a_leader_has_no_multipliers():
    m = cournot(10, 10)
    m.firm[0].limit = pyo.Constraint(expr=m.firm[0].q <= 9)
    m.floor = pyo.Constraint(expr=m.firm[0].multiplier_of(m.firm[0].limit) >= 1)
    m.firm[0].add_follower(m.firm[1])
    refused(m, "'firm[0].limit_multiplier'", "leads others")
    with pytest.raises(ModelError, match="leads others"):
        m.firm[0].multiplier_of(m.firm[0].limit)


def test_the_wrong_argument():
    m = cournot(10, 10)
    m.cap, m.firm[1].limit = (pyo.Constraint(expr=m.firm[1].q <= 9) for _ in range(2))
    before, firm = printed(m), m.firm[0]
    for method, argument, phrase in [
        (firm.multiplier_of, m.cap, "'cap' is not one of the Agent 'firm[0]'"),
        (firm.multiplier_of, m.firm[1].limit, "'firm[1].limit' is not one of"),
        (firm.multiplier_of, firm.q, "takes a Constraint, not the Var 'firm[0].q'"),
        (firm.add_shared_constraint, firm.q <= 1, "takes a Constraint"),
        (firm.add_follower, m, "takes a pyomo_recr.Agent"),
        (firm.add_shared_constraint, pyo.Constraint(expr=firm.q <= 1), "is on no model"),
        (firm.add_follower, firm, "cannot follow itself"),
    ]:
        with pytest.raises(ModelError) as error:
            method(argument)
        assert phrase in str(error.value)
    assert printed(m) == before


def test_what_may_not_enter_an_integer_followers_constraints():
    m = moore_bard()
    m.x.domain = pyo.Reals
    refused(m, "The continuous 'x'", "'follower'", "may not exist", "Make it an integer")
    m.x.domain, m.spare = pyo.Integers, pyo.Var(within=pyo.NonNegativeIntegers)
    m.follower.more = pyo.Constraint(expr=m.follower.y <= m.spare)
    refused(m, "'spare'", "nothing bounds it")
    m.enough = pyo.Constraint(expr=m.spare <= m.x + 5)
    solved(m)
    m.follower.curve = pyo.Constraint(expr=m.follower.y**2 <= 50)
    refused(m, "follower.curve", "linear")


def test_an_integer_followers_objective_and_multipliers():
    m = moore_bard()
    m.follower.aim.expr = m.x * m.follower.y
    refused(m, "'follower.aim'", "coefficients that no one decides")
    m = moore_bard()
    m.follower.multiplier_of(m.follower.rows)
    refused(m, "'follower' has integer variables, so there is no multiplier")


@pytest.mark.parametrize("build", [moore_bard, two_leaders, entry_game])
def test_no_certificate_or_list_covers_best_responses(build):
    refused(build(), "leave out prove_optimum", prove_optimum=True)
    for function in compile_model, all_solutions:
        with pytest.raises(ModelError, match=r"integer variables|a solve of their own"):
            function(build())


def test_what_a_pessimist_does_not_take():
    refused(moore_bard(), "'follower'", "followers without integers", followers="pessimistic")
    refused(two_leaders(), "takes one leader", followers="pessimistic")
    refused(offer(), "leave out prove_optimum", followers="pessimistic", prove_optimum=True)
    m = offer()
    m.market.cost.expr += pyo.exp(m.market.p[0] / 50)
    refused(m, "takes linear conditions", followers="pessimistic")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.goal = pyo.Objective(expr=m.x)
    refused(m, "'goal'", "Declare each follower", followers="pessimistic")
    with pytest.raises(OptionError, match="pessimistic"):
        solved(m, options={"followers": "pesimistic"})


def test_integer_agents_have_no_market_and_an_integer_follower_one_leader():
    m = price_takers()
    m.seller.q.domain = pyo.Integers
    refused(m, "'seller.q'", "no method clears a market", "'clearing'")
    m = two_leaders()
    m.firm[2].q.domain = pyo.Integers
    refused(m, "'firm[2]' follows with integer variables, which needs one leader")
