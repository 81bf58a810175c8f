"""The basis in product form. Its etas, from the last to the first, turn the nonbasic items into the variables.

A pivot appends one, and a factorisation starts a new list after the last. So going back to an ancestor's basis takes
only its `marks`, for as long as the room lasts. Then a new epoch begins, and each older basis is factorised anew.
"""

from pyomo_recr.problem import Indices, Vector
from pyomo_recr.search.kernel.arrays import EXCESS, FILL, FIRST_ETA, LAST_ENTRY, LAST_ETA, WORK, Basis, Factors, Model

PIVOT, START, END = range(3)
NEGLIGIBLE = 1e-14


def express(t: Basis, f: Factors, x: Vector) -> None:
    """In place, from weights on the variables to the same function of the nonbasic items."""
    work = t.marks[LAST_ETA] - t.marks[FIRST_ETA]
    for eta in range(t.marks[FIRST_ETA], t.marks[LAST_ETA]):
        pivot = f.heads[eta, PIVOT]
        if x[pivot] != 0:
            value = x[pivot] = x[pivot] * f.scales[eta] if abs(x[pivot]) > NEGLIGIBLE * NEGLIGIBLE else 0.0
            columns, entries = _parts(f, eta)
            for e in range(len(columns)):
                x[columns[e]] -= entries[e] * value
            work += len(columns)
    t.meter[WORK] += work


def carry(model: Model, t: Basis, f: Factors, items: Vector) -> None:
    """In place, from changes of the nonbasic items, which come first, to those of all items."""
    n, m, work = len(t.nonbasic), len(t.basic), 0
    for eta in range(t.marks[LAST_ETA] - 1, t.marks[FIRST_ETA] - 1, -1):
        pivot, (columns, entries) = f.heads[eta, PIVOT], _parts(f, eta)
        total = items[pivot]
        for e in range(len(columns)):
            total -= entries[e] * items[columns[e]]
        items[pivot] = total * f.scales[eta]
        work += len(columns) + 3
    rows = items[n:]
    rows.fill(0.0)
    for j in range(n):
        if abs(items[j]) > NEGLIGIBLE:
            start, end = model.column_starts[j], model.column_starts[j + 1]
            at, entries, value = model.column_rows[start:end], model.column_entries[start:end], items[j]
            for e in range(len(at)):
                rows[at[e]] += entries[e] * value
            work += len(at) + 3
        else:
            items[j] = 0.0
    for i in range(m - (len(t.matrix) - len(model.column_entries)) // 3, m):
        e = model.starts[i]
        if t.matrix[e + 2] != 0:
            for own in range(e, e + 3):
                rows[i] += t.matrix[own] * items[model.columns[own]]
    t.meter[WORK] += work + n + m


def _parts(f: Factors, eta: int) -> tuple[Indices, Vector]:
    start, end = f.heads[eta, START], f.heads[eta, END]
    return f.columns[start:end], f.entries[start:end]


def has_room(t: Basis, f: Factors, etas: int, entries: int) -> bool:
    return t.marks[LAST_ETA] + etas <= len(f.scales) and t.marks[LAST_ENTRY] + entries <= len(f.entries)


def begin(t: Basis, f: Factors, eta: int, pivot: int, divisor: float) -> None:
    f.heads[eta, PIVOT], f.scales[eta] = pivot, 1 / divisor
    f.heads[eta, START] = f.heads[eta, END] = t.marks[LAST_ENTRY]


def extend(t: Basis, f: Factors, eta: int, column: int, entry: float) -> None:
    """The eta that was begun last."""
    if abs(entry) > NEGLIGIBLE and column != f.heads[eta, PIVOT]:
        end = t.marks[LAST_ENTRY]
        f.columns[end], f.entries[end] = column, entry
        t.marks[LAST_ENTRY] = f.heads[eta, END] = end + 1


def exchange(t: Basis, f: Factors, rates: Vector, column: int) -> None:
    """The item with these rates takes the column's place."""
    eta = t.marks[LAST_ETA]
    begin(t, f, eta, column, rates[column])
    for j in range(len(rates)):
        if rates[j] != 0:
            extend(t, f, eta, j, rates[j])
    t.marks[LAST_ETA] += 1
    t.marks[FILL] += f.heads[eta, END] - f.heads[eta, START]
    t.marks[EXCESS] += t.marks[FILL]
