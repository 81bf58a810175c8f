"""Builds the document that docs/certificate-format.md describes, and writes it."""

import json
import math
import os
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from uuid import uuid4

import numpy as np
import scipy.sparse as sp

from pyomo_recr.certificates.conflict import Conflict
from pyomo_recr.certificates.exact_proof import ExactProof
from pyomo_recr.certificates.verifier import ENDS, FORMAT, Record
from pyomo_recr.problem import Objective, Pairs, Problem
from pyomo_recr.version import __version__


def build(conflict: Conflict) -> Record:
    """The conflict with an exact proof, or failing that a bounded one. Only the bounds that it uses are stated."""
    problem, n = conflict.problem, conflict.problem.n
    unbounded = np.full_like(problem.lower, np.inf)
    implied = np.array(replace(problem, lower=-unbounded, upper=unbounded).relaxation)
    # Outside the conflict, a variable's bound is drawn on only where the pairs give it none.
    stated = np.where(conflict.active | np.isinf(implied), [problem.lower, problem.upper], [-unbounded, unbounded])
    problem = replace(problem, lower=stated[0], upper=stated[1])

    document = heading(conflict.tolerance) | statement(problem, conflict.names, conflict.split_variables)
    exact, records, needed = ExactProof(problem, conflict.proof, document), [], np.zeros(stated.shape, bool)
    for record, lower, upper in exact.records(tidily=True):
        records.append(record)
        used = {(item, int(c < 0)) for item, c in exact.leaves.multipliers(record, lower, upper)[0]}
        on_own_items = [slot for slot in used | exact.leaves.relies(record) if slot[0] < len(unbounded)]
        item, end = np.array(on_own_items, int).reshape(-1, 2).T
        needed[end, item] |= np.where(end, upper[item], lower[item]) == stated[end, item]
    needed[:, n:] |= needed[::-1, n:] & (stated[0, n:] == stated[1, n:])  # An equation is stated as one.

    items = document["variables"] + document["rows"]
    for end, item in np.argwhere(needed & (stated != implied) & np.isfinite(stated)).tolist():
        items[item][ENDS[end]] = float(stated[end, item])
        if item < n and conflict.setters[end][item] is not None:
            items[item][f"{ENDS[end]}_pair"] = conflict.setters[end][item]
    size = {} if exact.size == math.inf else {"size": exact.size}
    return document | size | {"proof": list(exact.nodes(iter(records)))}


def heading(tolerance: float) -> Record:
    """Version 1, until a sum is added."""
    return {"format": FORMAT, "version": 1, "producer": f"pyomo-recr {__version__}", "tolerance": tolerance}


def statement(problem: Problem, names: dict[str, list[str]], integers: set[int]) -> Record:
    """The variables and rows without their bounds, and the pairs."""
    variables: list[Record] = [{"name": name} for name in names["variable"]]
    for j in integers:
        variables[j]["integer"] = True
    rows = [{"name": name, **_row(problem, i)} for i, name in enumerate(names["row"])]
    pairs = [{"name": name, **_pair(problem.pairs, k)} for k, name in enumerate(names["pair"])]
    return {"variables": variables, "rows": rows, "pairs": pairs}


def objective_record(objective: Objective, sense: int) -> Record:
    """As the user wrote it: `sense` times the problem's."""
    columns, n = np.flatnonzero(objective.linear), len(objective.linear)
    upper = sp.triu(sp.csr_array((n, n)) if objective.hessian is None else objective.hessian, format="coo")
    values = sense * np.where(upper.row == upper.col, upper.data / 2, upper.data)
    products = [list(x) for x in zip(upper.row.tolist(), upper.col.tolist(), values.tolist(), strict=True)]
    linear = {"columns": columns.tolist(), "coefficients": (sense * objective.linear[columns]).tolist()}
    head = {"sense": "minimize" if sense > 0 else "maximize", "constant": sense * float(objective.constant) + 0.0}
    return {**head, **linear, "products": products}


def _pair(pairs: Pairs, k: int) -> Record:
    ends = {end: float(b[k]) for end, b in zip(ENDS, (pairs.lower, pairs.upper), strict=True) if np.isfinite(b[k])}
    second = {"second": int(pairs.second[k]), "sign": int(pairs.sign[k]), "offset": float(pairs.offset[k])}
    return {"first": int(pairs.first[k]), **ends, **second}


def _row(problem: Problem, i: int) -> Record:
    matrix = problem.matrix
    span = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return {"columns": matrix.indices[span].tolist(), "coefficients": matrix.data[span].tolist()}


def write(document: Record, path: str | os.PathLike[str]) -> None:
    """Write one record to a line. A file that is already there is replaced only by a whole new one."""
    if Path(path).exists() and not Path(path).is_file():  # A pipe or a device must not be replaced.
        Path(path).write_text("".join(_lines(document)), encoding="ascii")
        return
    target = Path(os.path.realpath(path))
    unweighted = target.with_name(f".recr-{uuid4().hex}.tmp")
    try:
        with open(unweighted, "x", encoding="ascii", newline="\n") as file:
            file.writelines(_lines(document))
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, unweighted)
        os.replace(unweighted, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error
    finally:
        if unweighted.exists():
            unweighted.unlink()


def _lines(document: Record) -> Iterator[str]:
    encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
    short_first = sorted(document.items(), key=lambda entry: isinstance(entry[1], list | dict))
    for count, (key, value) in enumerate(short_first):
        yield ("," if count else "{") + f"\n{encode(key)}: "
        if isinstance(value, list) and value:
            for position, record in enumerate(value):
                yield ("," if position else "[") + f"\n {encode(record)}"
            yield "\n]"
        else:
            yield encode(value)
    yield "\n}\n"
