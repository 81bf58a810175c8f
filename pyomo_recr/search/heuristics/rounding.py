"""Rounds a node's point to its nearest piece, and solves that."""

import numpy as np

from pyomo_recr.search.engine import Search, Steps
from pyomo_recr.search.pieces import ALL, nearest_cases, offer_nearest, optimiser, piece


def to_solution(search: Search) -> Steps:
    """The tolerance keeps the minimum of the pairs' sum slightly off a solution, but on its piece."""
    while True:
        _, found, lower, upper, _ = search.focus
        offer_nearest(search.task, np.asarray(found.items), ALL, lower, upper)
        yield None


def to_local_optimum(search: Search) -> Steps:
    """A point that meets the pairs, and misses only the envelopes, is a start for a local descent."""
    problem = search.problem
    while True:
        _, found, lower, upper, is_violated = search.focus
        if found.items is not None and not is_violated:
            cases = nearest_cases(problem, found.items, lower, upper)
            optimiser(search.task).optimise(*piece(problem, cases, found.items, *problem.relaxation), found.items)
        yield None
