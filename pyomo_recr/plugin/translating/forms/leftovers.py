"""Refuses the products that no translation has taken."""

from pyomo_recr.plugin.reading.active_components import refusal
from pyomo_recr.plugin.translating.draft import Draft
from pyomo_recr.plugin.translating.expansion import nonlinear
from pyomo_recr.plugin.translating.signs import Signs


def translate(draft: Draft, signs: Signs) -> None:
    for row, products in draft.products.items():
        raise refusal(draft.origin_of("row", row).component, nonlinear(products[0].node))
    for product in (product for part in draft.objective for product in part.products):
        if len(product.factors) > 2:
            raise refusal(draft.parts.objectives[0], nonlinear(product.node))
