"""A node's point that meets the pairs, and misses only the envelopes, is a start for a local descent."""

from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.pieces import nearest_cases, optimiser, piece


def from_node(search: Search) -> Steps:
    problem = search.problem
    while True:
        _, found, lower, upper, is_violated = search.focus
        if found.items is not None and not is_violated:
            cases = nearest_cases(problem, found.items, lower, upper)
            optimiser(search.task).optimise(*piece(problem, cases, found.items, *problem.relaxation), found.items)
        yield None
