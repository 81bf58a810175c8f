"""The products that no translation has taken are nonlinear terms."""

from pyomo_recr.plugin.reading.expression_table import refused
from pyomo_recr.plugin.reading.linear_terms import NonlinearTerm
from pyomo_recr.plugin.translating.affine import ZERO, Polynomial
from pyomo_recr.plugin.translating.auxiliaries import Gap
from pyomo_recr.plugin.translating.draft import Draft
from pyomo_recr.plugin.translating.signs import Signs


def translate(draft: Draft, signs: Signs) -> None:
    for row, products in list(draft.products.items()):
        if draft.curves is None:
            raise refused(draft.origin_of("row", row).component, NonlinearTerm(products[0].node))
        term, (lower, upper) = draft.curves.flat(Polynomial(ZERO, products)), draft.ends(row)
        gaps = [Gap(gap + (-term if origin.is_upper else term), origin) for gap, origin in draft.gaps_of(row)]
        draft.drop_row(row, 0.0)
        if lower == upper:
            draft.equate(*gaps[0])
        else:
            draft.gaps += gaps
    for product in (product for part in draft.objective for product in part.products):
        if len(product.factors) > 2:
            raise refused(draft.parts.objectives[0], NonlinearTerm(product.node))
