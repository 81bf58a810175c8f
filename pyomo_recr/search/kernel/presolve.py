"""Presolve for the search: duplicate rows, rows of one variable, slack columns and free rows go.

An item is only ever replaced by a power of two times another, so a node's bounds and a pair's cases lose no digits, and
a safe bound on the smaller LP is one on the larger. A search whose leaves make a proof keeps the user's rows instead.
"""

from dataclasses import replace

import numpy as np

from pyomo_recr.linalg.storage import item_rows
from pyomo_recr.problem import Indices, Mask, Vector
from pyomo_recr.search.kernel.lifting import Lifted


def presolve(lifted: Lifted, n: int) -> Lifted:
    """Its first n variables are the problem's."""
    lifted = _without_duplicates(_without_slacks(_without_duplicates(lifted), n))
    is_free = np.isinf(lifted.lower) & np.isinf(lifted.upper)
    is_free[: len(lifted.cost)] = is_free[lifted.choices.item] = is_free[lifted.target[:n]] = False
    return _without(lifted, is_free)


def _is_power_of_two(values: Vector) -> Mask:
    return np.abs(np.frexp(values)[0]) == 0.5


def _without_duplicates(lifted: Lifted) -> Lifted:
    """Items are grouped by a random projection, each over the power of two in its first entry, and then compared."""
    rows = item_rows(lifted.matrix)
    rows.sort_indices()
    filled = np.flatnonzero(np.diff(rows.indptr))
    firsts = rows.data[rows.indptr[filled]]
    units = np.ldexp(np.sign(firsts), np.frexp(firsts)[1])
    keys = (rows @ np.random.default_rng(0).uniform(1, 2, rows.shape[1]))[filled] / units
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    copies = np.flatnonzero(first[group] != np.arange(len(filled)))
    items, targets, ratios = filled[copies], filled[first[group[copies]]], units[copies] / units[first[group[copies]]]
    is_same = abs(rows[items] - rows[targets] * ratios[:, None]).sum(axis=1) == 0
    return _substituted(lifted, items[is_same], targets[is_same], ratios[is_same], np.zeros(is_same.sum()))


def _without_slacks(lifted: Lifted, n: int) -> Lifted:
    """A variable with no cost that stands in one equation alone is the rest of that row."""
    entries, columns = lifted.matrix.tocoo(), len(lifted.cost)
    is_slack = (np.bincount(entries.col, minlength=columns) == 1) & (lifted.cost == 0) & (np.arange(columns) < n)
    is_slack[lifted.splittable] = is_slack[lifted.products[:, :2]] = False
    is_slack[: len(lifted.blur[:-1])] &= lifted.blur[:-1] == 0
    is_equation = lifted.lower == lifted.upper
    is_equation[lifted.choices.item] = is_equation[lifted.target[:n]] = False
    fits = np.flatnonzero(is_slack[entries.col] & is_equation[columns + entries.row] & _is_power_of_two(entries.data))
    fits = fits[np.unique(entries.row[fits], return_index=True)[1]]
    slacks, rows, pivots = entries.col[fits], columns + entries.row[fits], entries.data[fits]
    lower, upper, target = lifted.lower.copy(), lifted.upper.copy(), lifted.target.copy()
    lower[rows], upper[rows], target[np.isin(target, rows)] = -np.inf, np.inf, -1
    freed = replace(lifted, lower=lower, upper=upper, target=target)
    return _substituted(freed, slacks, rows, -1 / pivots, lifted.lower[rows] / pivots)


def _substituted(lifted: Lifted, items: Indices, targets: Indices, ratios: Vector, shifts: Vector) -> Lifted:
    """Each of the items is its ratio times its target, plus its shift."""
    size, choices, own = len(lifted.lower), lifted.choices, lifted.target
    target, ratio, shift = np.append(np.arange(size), -1), np.ones(size + 1), np.zeros(size + 1)
    target[items], ratio[items], shift[items] = targets, ratios, shifts
    step = replace(lifted, target=target[:-1], ratio=ratio[:-1], shift=shift[:-1])
    lower, upper = step.forward(lifted.lower, lifted.upper)
    at = choices.item
    value, direction = (choices.value - shift[at]) / ratio[at], choices.direction * np.sign(ratio[at])
    moved = replace(
        lifted,
        lower=lower,
        upper=upper,
        choices=replace(choices, item=target[at], value=value, direction=direction),
        target=target[own],
        ratio=lifted.ratio * ratio[own],
        shift=lifted.shift + lifted.ratio * shift[own],
    )
    return _without(moved, np.isin(np.arange(size), items))


def _without(lifted: Lifted, is_gone: Mask) -> Lifted:
    if not is_gone.any():
        return lifted
    n, kept = len(lifted.cost), np.flatnonzero(~is_gone)
    number, columns = np.append(np.where(is_gone, -1, np.cumsum(~is_gone) - 1), -1), kept[kept < n]
    return replace(
        lifted,
        matrix=lifted.matrix[kept[kept >= n] - n][:, columns],
        lower=lifted.lower[kept],
        upper=lifted.upper[kept],
        cost=lifted.cost[columns],
        choices=replace(lifted.choices, item=number[lifted.choices.item]),
        splittable=number[lifted.splittable],
        products=np.column_stack([number[lifted.products[:, :3]], lifted.products[:, 3]]),
        blur=np.delete(lifted.blur, np.flatnonzero(is_gone[: len(lifted.blur[:-1])])),
        target=number[lifted.target],
    )
