"""The products that no translation has taken are nonlinear terms."""

from pyomo_recr.plugin.reading.expression_table import refused
from pyomo_recr.plugin.reading.linear_terms import NonlinearTerm
from pyomo_recr.plugin.translating.affine import ZERO, Polynomial
from pyomo_recr.plugin.translating.builder import Builder
from pyomo_recr.plugin.translating.signs import Signs


def translate(builder: Builder, signs: Signs) -> None:
    for row, products in list(builder.products.items()):
        if builder.expander is None:
            raise refused(builder.origin_of("row", row).component, NonlinearTerm(products[0].node))
        builder.add_to_row(row, builder.expander.flat(Polynomial(ZERO, products)))
    for product in (product for part in builder.objective for product in part.products):
        if len(product.factors) > 2:
            raise refused(builder.parts.objectives[0], NonlinearTerm(product.node))
