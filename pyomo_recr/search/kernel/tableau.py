"""The basis as a dense tableau, which is the quicker for a small or dense matrix."""

from pyomo_recr.problem import Vector
from pyomo_recr.search.kernel.arrays import WORK, Basis, Model
from pyomo_recr.search.kernel.vectors import add_multiple, dot

SINGULAR = 1e-9
IN_A_ROW = 4  # products of neighbouring entries, which take as long as one of a sparse matrix


def express(t: Basis, on_variables: Vector, rates: Vector) -> None:
    m = len(t.basic)
    rates.fill(0.0)
    for j in range(len(rates)):
        if t.place[j] >= m:
            rates[t.place[j] - m] += on_variables[j]
        elif on_variables[j] != 0:
            add_multiple(rates, on_variables[j], t.tableau[t.place[j]])
            t.meter[WORK] += len(rates) // IN_A_ROW


def carry(t: Basis, changes: Vector, items: Vector) -> None:
    for i in range(len(t.basic)):
        items[t.basic[i]] = dot(t.tableau[i], changes)
    t.meter[WORK] += t.tableau.size // IN_A_ROW


def exchange(t: Basis, row: int, column: int) -> None:
    pivot_row, changed = t.tableau[row], 0
    inverse = 1 / pivot_row[column]
    for j in range(len(pivot_row)):
        pivot_row[j] *= -inverse
    pivot_row[column] = inverse
    for i in range(len(t.tableau)):
        factor = t.tableau[i, column]
        if factor != 0 and i != row:
            add_multiple(t.tableau[i], factor, pivot_row)
            t.tableau[i, column] = factor * inverse
            changed += 1
    t.meter[WORK] += changed * len(pivot_row) // IN_A_ROW


def swap(t: Basis, row: int, column: int) -> None:
    """The row's item and the column's change places."""
    t.basic[row], t.nonbasic[column] = t.nonbasic[column], t.basic[row]
    t.place[t.basic[row]], t.place[t.nonbasic[column]] = row, len(t.basic) + column


def rebuild(model: Model, t: Basis, is_wanted: Vector) -> None:
    """From the matrix, for the same basis as far as that is regular."""
    m, n = t.tableau.shape
    t.tableau.fill(0.0)
    for i in range(m):
        for e in range(model.starts[i], model.starts[i + 1]):
            t.tableau[i, model.columns[e]] += t.matrix[e]
    for k in range(n + m):
        is_wanted[k] = t.place[k] < m
        t.place[k] = m + k if k < n else k - n
        t.indices[t.place[k]] = k
    for column in range(n):
        row, largest = -1, SINGULAR
        for i in range(m if is_wanted[column] else 0):
            if not is_wanted[t.basic[i]] and abs(t.tableau[i, column]) > largest:
                row, largest = i, abs(t.tableau[i, column])
        if row >= 0:
            exchange(t, row, column)
            swap(t, row, column)
