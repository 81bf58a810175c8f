"""Builds the document that docs/certificate-format.md describes, and writes it."""

import json
import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import numpy as np

from pyomo_recr.certificates.conflict import ENDS, Conflict
from pyomo_recr.certificates.repair import Terms, repair
from pyomo_recr.certificates.verifier import FORMAT, VERSION, Record, Rows, contradicts
from pyomo_recr.problem import Pairs, Problem, Vector
from pyomo_recr.proof import Crossed, IntegerSplit, PairSplit, leaves
from pyomo_recr.version import __version__

SIZE_EXPONENTS = range(30, -7, -1)
"""A bounded proof claims the largest of these powers of ten for which it holds."""


def build(conflict: Conflict) -> Record:
    """The conflict with an exact proof, or failing that a bounded one. Only the bounds that it uses are stated."""
    problem, tolerance, n = conflict.problem, conflict.tolerance, conflict.problem.n
    unbounded = np.full_like(problem.lower, np.inf)
    implied = np.array(replace(problem, lower=-unbounded, upper=unbounded).relaxation)
    # Outside the conflict, a variable's bound is drawn on only where the pairs give it none.
    stated = np.where(conflict.active | np.isinf(implied), [problem.lower, problem.upper], [-unbounded, unbounded])
    problem = replace(problem, lower=stated[0], upper=stated[1])

    statement = _statement(conflict)
    rows, records, exponent = Rows(statement), [], None
    needed = np.zeros(stated.shape, bool)
    for leaf, lower, upper in leaves(problem, conflict.proof):
        if isinstance(leaf, Crossed):
            record: Record = {"crossed": leaf.item}
            terms = rows.identity(record)
        else:
            record, terms, exact = repair(problem, rows, leaf, lower, upper, tolerance)
            if not exact:
                exponent = _size_exponent(terms, lower, upper, n, tolerance, exponent)
        records.append(record)
        for end, bounds in enumerate((lower, upper)):
            items = np.array([item for item, c in terms if (c < 0) == end], int)
            needed[end, items[bounds[items] == stated[end, items]]] = True

    items = statement["variables"] + statement["rows"]
    for end, item in np.argwhere(needed & (stated != implied) & np.isfinite(stated)).tolist():
        items[item][ENDS[end]] = float(stated[end, item])
        if item < n and conflict.setters[end][item] is not None:
            items[item][f"{ENDS[end]}_pair"] = conflict.setters[end][item]
    head = {"format": FORMAT, "version": VERSION, "producer": f"pyomo-recr {__version__}", "tolerance": tolerance}
    size = {} if exponent is None else {"size": float(f"1e{exponent}")}
    return {**head, **size, **statement, "proof": list(_nodes(conflict, iter(records)))}


def _statement(conflict: Conflict) -> Record:
    """The variables and rows without their bounds, and the pairs."""
    problem, pairs = conflict.problem, conflict.problem.pairs
    variables: list[Record] = [{"name": name} for name in conflict.names["variable"]]
    for j in conflict.split_variables:
        variables[j]["integer"] = True
    rows = [{"name": name, **_row(problem, i)} for i, name in enumerate(conflict.names["row"])]
    records = [{"name": name, **_pair(pairs, k)} for k, name in enumerate(conflict.names["pair"])]
    return {"variables": variables, "rows": rows, "pairs": records}


def _pair(pairs: Pairs, k: int) -> Record:
    ends = {end: float(b[k]) for end, b in zip(ENDS, (pairs.lower, pairs.upper), strict=True) if np.isfinite(b[k])}
    second = {"second": int(pairs.second[k]), "sign": int(pairs.sign[k]), "offset": float(pairs.offset[k])}
    return {"first": int(pairs.first[k]), **ends, **second}


def _row(problem: Problem, i: int) -> Record:
    matrix = problem.matrix
    span = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return {"columns": matrix.indices[span].tolist(), "coefficients": matrix.data[span].tolist()}


def _nodes(conflict: Conflict, leaf_records: Iterator[Record]) -> Iterator[Record]:
    choices = conflict.problem.choices
    for node in conflict.proof:
        if isinstance(node, PairSplit):
            yield {"pair": int(choices.pair[node.choice]), "at": ENDS[int(choices.at_upper[node.choice])]}
        elif isinstance(node, IntegerSplit):
            yield {"integer": node.variable, "floor": node.floor}
        else:
            yield next(leaf_records)


def _size_exponent(terms: Terms, lower: Vector, upper: Vector, n: int, tolerance: float, most: int | None) -> int:
    """The largest exponent, up to `most`, whose box around the variables makes the terms a contradiction."""
    for exponent in SIZE_EXPONENTS:
        if most is None or exponent <= most:
            size = float(f"1e{exponent}")
            boxed_lower = {item: max(lower[item], -size) if item < n else lower[item] for item, _ in terms}
            boxed_upper = {item: min(upper[item], size) if item < n else upper[item] for item, _ in terms}
            if contradicts(terms, boxed_lower, boxed_upper, tolerance):
                break
    return exponent


def write(document: Record, path: str | os.PathLike[str]) -> None:
    """Write one record to a line. A file that is already there is replaced only by a whole new one."""
    if Path(path).exists() and not Path(path).is_file():  # A pipe or a device must not be replaced.
        Path(path).write_text("".join(_lines(document)), encoding="ascii")
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".recr-{uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="ascii", newline="\n") as file:
            file.writelines(_lines(document))
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        if draft.exists():
            draft.unlink()


def _lines(document: Record) -> Iterator[str]:
    encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
    for count, (key, value) in enumerate(document.items()):
        yield ("," if count else "{") + f"\n{encode(key)}: "
        if isinstance(value, list) and value:
            for position, record in enumerate(value):
                yield ("," if position else "[") + f"\n {encode(record)}"
            yield "\n]"
        else:
            yield encode(value)
    yield "\n}\n"
