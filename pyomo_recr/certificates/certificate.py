"""The certificate that comes with every verdict of infeasibility."""

import os
from collections import Counter
from functools import cached_property
from typing import Any

from pyomo_recr.certificates import verifier
from pyomo_recr.certificates.conflict import Conflict, Member, Names, extract
from pyomo_recr.certificates.document import build, write
from pyomo_recr.certificates.explain import explain
from pyomo_recr.certificates.match import difference
from pyomo_recr.certificates.text import count, printable
from pyomo_recr.certificates.verifier import Record, Verdict
from pyomo_recr.errors import ModelError
from pyomo_recr.options import Options
from pyomo_recr.problem import Problem
from pyomo_recr.proof import Leaf, Proof


class Certificate:
    """A proof that a problem has no solution. Print it for an explanation.

    It keeps its own copy of what the proof uses, so later changes to the model do not affect it. The exact
    form of the proof is worked out when it is first needed.
    """

    def __init__(self, problem: Problem, proof: Proof, tolerance: float, names: Names) -> None:
        self._conflict = extract(problem, proof, float(tolerance), names)

    @property
    def conflict(self) -> list[Member]:
        """The pairs, rows and variables that the proof uses, each with `kind`, `index`, `part` and `name`."""
        return list(self._conflict.members)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the proof as JSON, for `recr verify`. If this fails, a file already at `path` stays whole."""
        write(self._document, path)

    def verify(self, model: Any = None) -> Verdict:
        """Check the proof in exact arithmetic and, given a model, that it is about the model as it now stands.

        The verdict is true only for an exact proof.
        """
        if model is not None and (change := self._difference(model)):
            return Verdict("false", printable(f"the proof is not about this model: {change}"))
        return self._verdict

    def minimize(self, time_limit: float | None = None) -> bool:
        """Shrink the conflict in place. Returns whether it is now irreducible: solvable without any one member."""
        from pyomo_recr.certificates.minimize import minimize

        time_limit = Options.read({"time_limit": time_limit}).time_limit
        try:
            return minimize(self._conflict, time_limit, self._replace)
        finally:
            self._changed()

    def __str__(self) -> str:
        return explain(self._document, self._verdict)

    def __repr__(self) -> str:
        kinds = Counter(member.kind for member in self._conflict.members)
        members = ", ".join(count(kinds[kind], kind) for kind in ("pair", "row", "variable") if kinds[kind])
        cases = count(sum(isinstance(node, Leaf) for node in self._conflict.proof), "case")
        return f"<Certificate of infeasibility: {members} in conflict, {cases}; print it for the reason>"

    @cached_property
    def _document(self) -> Record:
        return build(self._conflict)

    @cached_property
    def _verdict(self) -> Verdict:
        try:
            verifier.validate(self._document, limits=False)
        except ValueError as error:
            return Verdict("false", str(error))
        return verifier.check(self._document)

    def _replace(self, conflict: Conflict) -> None:
        for cached in ("_document", "_verdict"):
            vars(self).pop(cached, None)
        self._conflict = conflict

    def _difference(self, model: Any) -> str | None:
        """The first thing that the document states and the model does not, in words."""
        return difference(self._document, *self._read(model))

    def _read(self, model: Any) -> tuple[Problem, Names]:
        """For a subclass: the model as it now stands."""
        raise ModelError("This certificate came from matrices, not from a Pyomo model. Call verify() without a model.")

    def _changed(self) -> None:
        """For a subclass: called after `minimize`."""
