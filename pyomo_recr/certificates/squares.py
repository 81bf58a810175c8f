"""Writes a convex quadratic form as squares of whole-number forms, and a rest that the verifier can bound by itself.

The rest should be diagonally dominant. A definite block gets rounded factors with a little of its diagonal to spare,
as exact ones grow fast. A singular block has none to spare, and gets exact factors if they are short enough.
Failing that its rest is slightly concave, which needs bounds on its variables.
"""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyomo_recr.certificates.eliminate import common_denominator, is_short
from pyomo_recr.linalg.factor import symmetric_lu
from pyomo_recr.linalg.sums import FEW_EPS
from pyomo_recr.problem import Indices, Vector

SPARE = 1e-10  # of the diagonal: enough to absorb the rounding of a leaf's linear terms, which then need no repair
GRID = 56  # bits after the point in a rounded factor, where the diagonal is near 1
FADED = Fraction(1, 10**12)  # of its first value: an exact pivot that is smaller is left in the rest
MOST_WORK = 1_000_000  # operations on fractions in one block

Square = tuple[Fraction, dict[int, int]]
"""A weight, and the form's coefficients by column."""


def squares(products: Mapping[tuple[int, int], int], divisor: int, pattern: sp.csr_array) -> Iterator[Square]:
    """For the sum of products[i, j] * v[i] * v[j] / divisor, with i <= j. Outside the pattern it is only rounding."""
    labels = connected_components(pattern, directed=False)[1]
    order = np.argsort(labels, kind="stable")
    for columns in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(columns) > 1:
            at = pattern[columns][:, columns].tocoo()
            keys = zip(*np.sort([columns[at.row], columns[at.col]], axis=0).tolist(), strict=True)
            doubled = [products.get((i, j), 0) * (1 + (i == j)) for i, j in keys]
            block = sp.csc_array(([entry / (2 * divisor) for entry in doubled], (at.row, at.col)), at.shape)
            roots = np.sqrt(np.abs(block.diagonal()))
            noise = 2 * FEW_EPS * roots * roots.sum()
            entries = zip(columns[at.row].tolist(), columns[at.col].tolist(), doubled, strict=True)
            found = _rounded(block, -noise - SPARE * roots**2, columns) or _exact(entries, 2 * divisor)
            yield from found or _rounded(block, -noise, columns) or _rounded(block, noise, columns) or ()


def _rounded(block: sp.csc_array, shift: Vector, columns: Indices) -> list[Square] | None:
    """The factors of the block with this much added to its diagonal, if it is then definite."""
    exponents = np.frexp(np.sqrt(np.abs(block.diagonal())))[1]
    scale = sp.diags_array(np.ldexp(1.0, -exponents))
    lu = symmetric_lu(sp.csc_array(scale @ (block + sp.diags_array(shift)) @ scale))
    if lu is None or (lu.perm_r != lu.perm_c).any() or not (lu.U.diagonal() > 0).all():
        return None
    lower, order, least = lu.L.tocsc(), np.argsort(lu.perm_c), int(exponents.min())
    entries = np.ldexp(np.round(np.ldexp(lower.data, GRID)), exponents[order[lower.indices]] - least)
    at, values, unit = columns[order[lower.indices]].tolist(), entries.tolist(), Fraction(2) ** (least - GRID)
    spans = map(slice, lower.indptr[:-1], lower.indptr[1:])
    forms = ({j: int(a) for j, a in zip(at[span], values[span], strict=True) if a} for span in spans)
    return [(Fraction(pivot) * unit**2, form) for pivot, form in zip(lu.U.diagonal().tolist(), forms, strict=True)]


def _exact(entries: Iterator[tuple[int, int, int]], divisor: int) -> list[Square] | None:
    """Elimination on fractions, with the shortest row first among those whose pivot has not faded."""
    rows: dict[int, dict[int, Fraction]] = {}
    for i, j, entry in entries:
        rows.setdefault(i, {})[j] = Fraction(entry, divisor)
    least = {i: FADED * abs(row.get(i, Fraction())) for i, row in rows.items()}
    found, work = list[Square](), 0
    while fit := [i for i, row in rows.items() if row.get(i, 0) > least[i]]:
        k = min(fit, key=lambda i: len(rows[i]))
        pivot, form = rows[k][k], rows.pop(k)
        work += len(rows) + len(form) ** 2 * (1 + pivot.denominator.bit_length() // 200)
        if work > MOST_WORK:
            return None
        for i in form.keys() - {k}:
            multiple = rows[i].pop(k) / pivot
            for j in form.keys() - {k}:
                rows[i][j] = rows[i].get(j, 0) - multiple * form[j]
        multiple = Fraction(common_denominator(list(form.values())))
        multiple /= Fraction(math.gcd(*(int(a * multiple) for a in form.values())))
        found.append((1 / (pivot * multiple**2), {j: int(a * multiple) for j, a in form.items() if a}))
    return found if is_short([weight for weight, _ in found]) else None
