"""Problems with proofs written out in full, and a second verifier that follows docs/certificate-format.md."""

import json
from fractions import Fraction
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


def sample():
    return json.loads(SAMPLE.read_text(encoding="utf-8"))


def status(document):
    """What the product's verifier makes of a document."""
    try:
        verifier.validate(document)
    except ValueError:
        return "unreadable"
    return verifier.check(document).status


def second_opinion(document):
    """The status of a well-formed document. Recursive and slow, and shares nothing with the product."""
    variables, rows, pairs = document["variables"], document["rows"], document["pairs"]
    n, nodes, tolerance = len(variables), list(reversed(document["proof"])), Fraction(document["tolerance"])

    facts = []  # (item, s, value) says s * item >= s * value.
    for item, record in enumerate(variables + rows):
        facts += [(item, s, record[end]) for end, s in (("lower", 1), ("upper", -1)) if end in record]
        if item < n and "size" in document:
            facts += [(item, 1, -document["size"]), (item, -1, document["size"])]
    for pair in pairs:
        for end, other, s in (("lower", "upper", 1), ("upper", "lower", -1)):
            if end in pair:
                facts.append((pair["first"], s, pair[end]))
                if other not in pair:
                    facts.append((pair["second"], s * pair["sign"], pair["offset"]))

    def refuted(facts):
        if not nodes:
            return False
        node = nodes.pop()
        if "pair" in node:
            pair, s = pairs[node["pair"]], -1 if node["at"] == "lower" else 1
            if node["at"] not in pair:
                return False
            cases = (pair["first"], s, pair[node["at"]]), (pair["second"], s * pair["sign"], pair["offset"])
            return all(refuted([*facts, case]) for case in cases)
        if "integer" in node:
            j, floor = node["integer"], node["floor"]
            cases = (j, -1, floor), (j, 1, floor + 1)
            return variables[j].get("integer") and all(refuted([*facts, case]) for case in cases)
        if "crossed" in node:
            terms = [(node["crossed"], 1), (node["crossed"], -1)]
        else:
            terms, d = [], [Fraction(0)] * n
            for i, weight in zip(node["rows"], node["weights"], strict=True):
                terms.append((n + i, int(weight, 16)))
                for j, a in zip(rows[i]["columns"], rows[i]["coefficients"], strict=True):
                    d[j] += int(weight, 16) * Fraction(a)
            terms += [(j, -d[j]) for j in range(n)]
        least = Fraction(0)
        for item, c in terms:
            floors = [c * Fraction(value) for at, s, value in facts if at == item and s * c > 0]
            if c and not floors:
                return False
            least += max(floors, default=0) - abs(c) * tolerance
        return least > 0

    if not refuted(facts) or nodes:
        return "false"
    return "bounded" if "size" in document else "exact"
