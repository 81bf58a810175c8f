"""The parsed expressions of one role, with the leaves whose values they depend on."""

from operator import itemgetter
from typing import Any

from pyomo_recr.agents.roles import Role
from pyomo_recr.plugin.reading.active_components import Parts
from pyomo_recr.plugin.reading.expression_table import check_time, same
from pyomo_recr.plugin.reading.linear_terms import Form, reason


def stated(role: Role) -> Parts:
    """The components with expressions: its own constraints, then those that it shares, its pairs and its objective."""
    own = role.parts
    return Parts(constraints=own.constraints + role.shared, pairs=own.pairs, objectives=own.objectives)


class Statements:
    """`forms` are those of `parts.expressions()`. `variables` has each that occurs, by its id."""

    def __init__(self, parts: Parts, deadline: float) -> None:
        self.parts, self.forms, self._sources = parts, list[Form](), parts.expressions()
        for position, source in enumerate(self._sources):
            try:
                self.forms.append(Form(source))
            except Exception as error:
                raise parts.refusal(position, reason(error)) from None
            check_time(deadline)
        mutables = [form.mutable for form in self.forms if form.mutable is not None]
        self.variables = {id(variable): variable for form in self.forms for variable in form.variables}
        self.parameters = list({id(leaf): leaf for part in mutables for leaf in part.parameters}.values())
        self.named = list({id(leaf): leaf for part in mutables for leaf in part.named}.values())
        self._contents = self._named_contents()

    def are_of(self, parts: Parts) -> bool:
        """Whether these components are the same, and still hold the same expressions."""
        lists = [(getattr(parts, name), getattr(self.parts, name)) for name in ("constraints", "pairs", "objectives")]
        lists += [(parts.expressions(), self._sources), (self._named_contents(), self._contents)]
        return all(same(new, old) for new, old in lists)

    def _named_contents(self) -> list[Any]:
        return list(map(itemgetter(0), (leaf.args for leaf in self.named)))
