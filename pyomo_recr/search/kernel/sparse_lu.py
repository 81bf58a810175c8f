"""Sparse LU factors of the nonbasic rows on the basic variables, as etas (Suhl and Suhl, 1990).

Singleton rows and columns are peeled off, and the nucleus is eliminated row by row, the shortest first. A row that
finds no pivot becomes basic, and a variable that finds no row nonbasic.
"""

from pyomo_recr.search.kernel import etas
from pyomo_recr.search.kernel.arrays import FIRST_ETA, LAST_ETA, WORK, Basis, Factors, Model, Scratch
from pyomo_recr.search.kernel.etas import END, PIVOT, START
from pyomo_recr.search.kernel.tableau import SINGULAR

THRESHOLD = 0.1  # of its row's largest entry: the least pivot
BLOCK = 32  # rows of U, which are passed over together if a row has none of their pivots
DONE = -1  # as a count
IN_ROW, IN_COLUMN, HEAD, QUEUE, SINGLES, ORDER, PIVOTS, SEEN, STEP, IS_DUE = range(10)  # the rows of `counts`
FOLLOWING, ROW = range(2)  # those of `links`, which chain the entries of each column


def factorise(model: Model, t: Basis, f: Factors, s: Scratch) -> bool:
    """Returns whether there was room. If not, the basis is as it was, with no factors."""
    if not etas.has_room(t, f, 2 * len(t.nonbasic), len(t.matrix)):
        return False
    t.marks[FIRST_ETA] = t.marks[LAST_ETA]
    _count(model, t, f)
    singles = _singleton_rows(model, t, f)
    _singleton_columns(model, t, f)
    if not _nucleus(model, t, f, s):
        return False
    for number in range(singles - 1, -1, -1):
        _as_written(model, t, f, f.counts[SINGLES, number])
    _arrange(t, f)
    t.meter[WORK] += 10 * len(t.items) + 3 * len(t.matrix)
    return True


def _count(model: Model, t: Basis, f: Factors) -> None:
    (m, n), counts = (len(t.basic), len(t.nonbasic)), f.counts
    for j in range(n):
        counts[IN_COLUMN, j], counts[HEAD, j], counts[SEEN, j] = 0 if t.place[j] < m else DONE, -1, -1
        counts[STEP, j], counts[IS_DUE, j] = -1, False
    for i in range(m):
        counts[IN_ROW, i], counts[PIVOTS, i] = DONE if t.place[n + i] < m else 0, -1
        for e in range(model.starts[i], model.starts[i + 1] if t.place[n + i] >= m else 0):
            j = model.columns[e]
            if t.matrix[e] != 0 and counts[IN_COLUMN, j] != DONE:
                counts[IN_ROW, i] += 1
                counts[IN_COLUMN, j] += 1
                f.links[FOLLOWING, e], f.links[ROW, e], counts[HEAD, j] = counts[HEAD, j], i, e


def _singleton_rows(model: Model, t: Basis, f: Factors) -> int:
    """Each gives one variable from those that are known. Returns how many there are."""
    counts, waiting, found = f.counts, 0, 0
    for i in range(len(t.basic)):
        if counts[IN_ROW, i] == 1:
            counts[QUEUE, waiting], waiting = i, waiting + 1
    while waiting:
        waiting -= 1
        i, pivot = counts[QUEUE, waiting], -1
        for e in range(model.starts[i], model.starts[i + 1]):
            if abs(t.matrix[e]) > SINGULAR and counts[IN_COLUMN, model.columns[e]] != DONE:
                pivot = int(model.columns[e])
        if pivot < 0:
            continue
        counts[IN_ROW, i], counts[IN_COLUMN, pivot], counts[PIVOTS, i] = DONE, DONE, pivot
        counts[SINGLES, found], found, link = i, found + 1, counts[HEAD, pivot]
        while link >= 0:
            other, link = f.links[ROW, link], f.links[FOLLOWING, link]
            counts[IN_ROW, other] -= counts[IN_ROW, other] != DONE
            if counts[IN_ROW, other] == 1:
                counts[QUEUE, waiting], waiting = other, waiting + 1
    return found


def _singleton_columns(model: Model, t: Basis, f: Factors) -> None:
    """Each is in one row, which gives it once all the others are known."""
    counts, waiting = f.counts, 0
    for j in range(len(t.nonbasic)):
        if counts[IN_COLUMN, j] == 1:
            counts[QUEUE, waiting], waiting = j, waiting + 1
    while waiting:
        waiting -= 1
        pivot = counts[QUEUE, waiting]
        link = counts[HEAD, pivot]
        while link >= 0 and counts[IN_ROW, f.links[ROW, link]] == DONE:
            link = f.links[FOLLOWING, link]
        if link < 0 or abs(t.matrix[link]) <= SINGULAR:
            continue
        i = f.links[ROW, link]
        counts[IN_ROW, i], counts[IN_COLUMN, pivot], counts[PIVOTS, i] = DONE, DONE, pivot
        _as_written(model, t, f, i)
        for e in range(model.starts[i], model.starts[i + 1]):
            j = model.columns[e]
            if t.matrix[e] != 0 and counts[IN_COLUMN, j] != DONE:
                counts[IN_COLUMN, j] -= 1
                if counts[IN_COLUMN, j] == 1:
                    counts[QUEUE, waiting], waiting = j, waiting + 1


def _as_written(model: Model, t: Basis, f: Factors, i: int) -> None:
    eta, pivot, divisor = t.marks[LAST_ETA], f.counts[PIVOTS, i], 0.0
    for e in range(model.starts[i], model.starts[i + 1]):
        divisor += t.matrix[e] if model.columns[e] == pivot else 0.0
    etas.begin(t, f, eta, pivot, divisor)
    for e in range(model.starts[i], model.starts[i + 1]):
        etas.extend(t, f, eta, int(model.columns[e]), t.matrix[e])
    t.marks[LAST_ETA] += 1


def _nucleus(model: Model, t: Basis, f: Factors, s: Scratch) -> bool:
    """The rows of U in order, and then those of L in reverse."""
    counts, size, first = f.counts, _shortest_first(t, f), t.marks[LAST_ETA]
    for number in range(size):
        if not etas.has_room(t, f, 0, len(t.nonbasic) + len(t.matrix)):
            return False
        i, upper, lower = counts[ORDER, number], first + number, first + 2 * size - 1 - number
        length = _eliminated(model, t, f, s, i, first, upper)
        pivot = counts[PIVOTS, i] = _best_pivot(f, s, length)
        for eta in upper, lower:
            etas.begin(t, f, eta, max(pivot, 0), s.spare[pivot] if pivot >= 0 and eta == upper else 1.0)
            for at in range(length if pivot >= 0 else 0):
                j = s.picks[at]
                if (counts[IN_COLUMN, j] == DONE) == (eta == lower):
                    etas.extend(t, f, eta, j, s.spare[j])
        if pivot >= 0:
            counts[IN_COLUMN, pivot], counts[STEP, pivot] = DONE, number
    t.marks[LAST_ETA] += 2 * size
    return True


def _shortest_first(t: Basis, f: Factors) -> int:
    """A counting sort of the rows that are left. Returns their number."""
    counts, size = f.counts, 0
    counts[QUEUE].fill(0)
    for i in range(len(t.basic)):
        if counts[IN_ROW, i] != DONE:
            counts[QUEUE, counts[IN_ROW, i]] += 1
    for length in range(len(t.nonbasic) + 1):
        counts[QUEUE, length], size = size, size + counts[QUEUE, length]
    for i in range(len(t.basic)):
        if counts[IN_ROW, i] != DONE:
            counts[ORDER, counts[QUEUE, counts[IN_ROW, i]]] = i
            counts[QUEUE, counts[IN_ROW, i]] += 1
    return size


def _eliminated(model: Model, t: Basis, f: Factors, s: Scratch, i: int, first: int, last: int) -> int:
    """Row i less multiples of those of U, which stand in their pivots' places. It is `spare`, on so many `picks`."""
    row, length, work = s.spare, 0, (last - first) // BLOCK
    for e in range(model.starts[i], model.starts[i + 1]):
        if t.matrix[e] != 0:
            length = _note(f, s, i, model.columns[e], length)
            row[model.columns[e]] = t.matrix[e]
            f.counts[IN_COLUMN, model.columns[e]] -= f.counts[IN_COLUMN, model.columns[e]] > 0
    for block in range(first, last, BLOCK):
        for eta in range(block, min(block + BLOCK, last) if f.counts[IS_DUE, (block - first) // BLOCK] else block):
            pivot = f.heads[eta, PIVOT]
            if f.counts[SEEN, pivot] == i and abs(row[pivot]) > etas.NEGLIGIBLE:
                multiple = row[pivot] = row[pivot] * f.scales[eta]
                for e in range(f.heads[eta, START], f.heads[eta, END]):
                    length = _note(f, s, i, f.columns[e], length)
                    row[f.columns[e]] -= multiple * f.entries[e]
                work += BLOCK + 2 * (f.heads[eta, END] - f.heads[eta, START])
        f.counts[IS_DUE, (block - first) // BLOCK] = False
    t.meter[WORK] += work
    return length


def _note(f: Factors, s: Scratch, i: int, j: int, length: int) -> int:
    """That row i has an entry in column j. Returns how many it now has."""
    if f.counts[SEEN, j] == i:
        return length
    f.counts[SEEN, j], s.spare[j], s.picks[length] = i, 0.0, j
    if f.counts[STEP, j] >= 0:
        f.counts[IS_DUE, f.counts[STEP, j] // BLOCK] = True
    return length + 1


def _best_pivot(f: Factors, s: Scratch, length: int) -> int:
    """Of the entries that are large enough, the one whose column the fewest later rows have; or -1."""
    in_column, largest, pivot = f.counts[IN_COLUMN], 0.0, -1
    for at in range(length):
        if in_column[s.picks[at]] != DONE:
            largest = max(largest, abs(s.spare[s.picks[at]]))
    for at in range(length):
        j = s.picks[at]
        is_fit = in_column[j] != DONE and abs(s.spare[j]) > max(THRESHOLD * largest, SINGULAR)
        if is_fit and (pivot < 0 or in_column[j] < in_column[pivot]):
            pivot = j
    return pivot


def _arrange(t: Basis, f: Factors) -> None:
    """Each nonbasic row stands in the place of its pivot, and each nonbasic variable in its own."""
    m, n = len(t.basic), len(t.nonbasic)
    for j in range(n):
        t.nonbasic[j] = j
    for i in range(m):
        pivot = f.counts[PIVOTS, i]
        if pivot >= 0:
            t.nonbasic[pivot] = n + i
        t.basic[i] = pivot if pivot >= 0 else n + i
    for at in range(m + n):
        t.place[t.indices[at]] = at
