"""Problems with proofs written out in full, and the samples of each version."""

import json
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from pyomo_recr.certificates import verifier
from pyomo_recr.certificates.certificate import Certificate
from pyomo_recr.problem import Pairs, Problem
from pyomo_recr.proof import Farkas, PairSplit, holds

INF = np.inf
TOLERANCE = 1e-6
SAMPLE = Path(__file__).with_name("version1.json")
SAMPLES = ["version1", "version2", "version2_optimum"]


class Names:
    def __init__(self, suffix=""):
        self.suffix = suffix

    def variable(self, j):
        return f"x[{j}]{self.suffix}"

    def row(self, i):
        return f"row[{i}]{self.suffix}"

    def pair(self, k):
        return f"pair[{k}]{self.suffix}"


def make_problem(matrix, bounds=None, pairs=(), integers=()):
    """`bounds` maps items to (lower, upper); a pair is (first, lower, upper, second, sign, offset)."""
    matrix = sp.csr_array(matrix, dtype=float)
    lower, upper = np.full(sum(matrix.shape), -INF), np.full(sum(matrix.shape), INF)
    for item, ends in (bounds or {}).items():
        lower[item], upper[item] = ends
    kinds = int, float, float, int, float, float
    pairs = Pairs(*(np.array([pair[at] for pair in pairs], kind) for at, kind in enumerate(kinds)))
    return Problem(matrix, lower, upper, pairs, np.array(integers, int))


def lcp(M, r):
    """x >= 0 against Mx >= r."""
    return make_problem(M, pairs=[(i, 0, INF, len(r) + i, 1, r[i]) for i in range(len(r))])


def farkas(weights):
    return Farkas(np.array(list(weights), int), np.array(list(weights.values()), float))


def paper_example():
    problem = lcp([[1, 1, 1], [1, -2, 1], [1, 1, -1]], [-4, 1, 0])
    return problem, [PairSplit(0), farkas({1: 1, 2: 1}), farkas({0: -1})]


def nearly_parallel():
    """x - y >= 1 and x <= (1 + 2**-52) y: the rows cancel up to rounding, yet y = 2**52 solves them."""
    problem = make_problem([[1, -1], [1, -1 - 2**-52]], {2: (1, INF), 3: (-INF, 0)})
    return problem, [farkas({0: 1, 1: -1})]


def chain(depth):
    """x[i] >= 0 against x[i] - x[i-1] >= -1 forces each x to 0 in turn, and the last must be 1 or more."""
    matrix = sp.eye_array(depth) - sp.eye_array(depth, k=-1)
    pairs = [(i, 0, INF, depth + i, 1, -1) for i in range(depth)]
    last = sp.csr_array(([1.0], ([0], [depth - 1])), (1, depth))
    problem = make_problem(sp.vstack([matrix, last]), {2 * depth: (1, INF)}, pairs)
    splits = [PairSplit(i) for i in range(depth)]
    return problem, [*splits, farkas({depth: 1}), *(farkas({i: -1}) for i in reversed(range(depth)))]


def certify(problem, proof, names=None):
    assert holds(problem, proof, TOLERANCE)
    return Certificate(problem, proof, TOLERANCE, names or Names())


def saved(certificate, folder):
    certificate.save(folder / "proof.json")
    return json.loads((folder / "proof.json").read_text())


def sample(name="version1"):
    return json.loads(SAMPLE.with_stem(name).read_text(encoding="utf-8"))


def status(document):
    """What the product's verifier makes of a document."""
    try:
        verifier.validate(document)
    except ValueError:
        return "unreadable"
    return verifier.check(document).status
