"""Finds a document's statement in a problem, by name."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from pyomo_recr.certificates.conflict import Names, implied_bounds
from pyomo_recr.certificates.document import objective_record
from pyomo_recr.certificates.text import quote
from pyomo_recr.certificates.verifier import ENDS, ONE, Record, monomials
from pyomo_recr.feasibility import checked
from pyomo_recr.problem import Problem


def difference(document: Record, problem: Problem, names: Names) -> str | None:
    """The first thing that the document states and the problem does not, in words; None if there is none."""
    n, variables, pairs = problem.n, document["variables"], problem.pairs
    own = {"lower": problem.lower, "upper": problem.upper}
    by_name = {names.variable(j): j for j in range(n)}
    place = np.array([by_name.get(variable["name"], -1) for variable in variables], int)
    pair_names = [names.pair(k) for k in range(len(pairs))]
    pairs_named, rows_named = _positions(pair_names), _positions([names.row(i) for i in range(problem.m)])

    def same(stated: int, item: int) -> bool:
        """Whether an item of the document and an item of the problem are the same function of the variables."""
        if stated < len(variables):
            return bool(place[stated] == item) and item >= 0
        if item < n:
            return False
        row, span = document["rows"][stated - len(variables)], slice(*problem.matrix.indptr[item - n : item - n + 2])
        columns = place[row["columns"]]
        order = np.argsort(columns)
        same_columns = np.array_equal(columns[order], problem.matrix.indices[span])
        return same_columns and np.array_equal(np.array(row["coefficients"])[order], problem.matrix.data[span])

    for pair in document["pairs"]:
        numbers = pair.get("lower", -np.inf), pair.get("upper", np.inf), pair["sign"], pair["offset"]
        namesakes = pairs_named[pair["name"]]
        alike = (k for k in namesakes if numbers == (pairs.lower[k], pairs.upper[k], pairs.sign[k], pairs.offset[k]))
        if not any(same(pair["first"], pairs.first[k]) and same(pair["second"], pairs.second[k]) for k in alike):
            return f"the pair {quote(pair['name'])} has changed or is gone"

    for stated, row in enumerate(document["rows"], len(variables)):
        ends = [end for end in ENDS if end in row]
        alike = (n + i for i in rows_named[row["name"]] if all(own[end][n + i] == row[end] for end in ends))
        if ends and not any(same(stated, item) for item in alike):
            return f"the constraint {quote(row['name'])} has changed or is gone"

    bounds = zip(*(part.tolist() for part in implied_bounds(problem)), strict=True)
    implied = {(ENDS[end], item, value, pair_names[k]) for end, item, value, k in bounds}
    integers = set(problem.integers.tolist())
    for variable, j in zip(variables, place.tolist(), strict=True):
        name = quote(variable["name"])
        if variable.get("integer") and j not in integers:
            return f"{name} is no longer an integer variable"
        for end in (end for end in ENDS if end in variable):
            setter = variable.get(f"{end}_pair")
            if j < 0 or (own[end][j] != variable[end] and (end, j, variable[end], setter) not in implied):
                return f"the {end} bound of {name} has changed or is gone"
    return None


def difference_at_optimum(document: Record, problem: Problem, names: Names, sense: int) -> str | None:
    """The same for the claim of an optimum. The problem may have more conditions, if the point meets them."""
    stated = {variable["name"]: j for j, variable in enumerate(document["variables"])}
    place = [stated.get(names.variable(j), -1) for j in range(problem.n)]
    if -1 in place:
        return f"the point has no value for {quote(names.variable(place.index(-1)))}"

    def by_column(record: Record, place: Sequence[int]) -> object:
        at = [*place, ONE]
        return record["sense"], record["constant"], {(*sorted((at[i], at[j])), a) for i, j, a in monomials(record)}

    own = None if problem.objective is None else by_column(objective_record(problem.objective, sense), place)
    if own != by_column(document["objective"], range(len(stated))):
        return "the objective has changed"
    if checked(problem, np.array(document["point"], float)[place], document["tolerance"]) is None:
        return "the point is no longer a solution"
    return None


def _positions(names: list[str]) -> dict[str, list[int]]:
    positions = defaultdict(list)
    for position, name in enumerate(names):
        positions[name].append(position)
    return positions
