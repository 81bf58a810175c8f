"""The products that no translation has taken are nonlinear terms."""

from pyomo_recr.plugin.reading.expression_table import refused
from pyomo_recr.plugin.reading.linear_terms import NonlinearTerm
from pyomo_recr.plugin.translating.affine import ZERO, Polynomial
from pyomo_recr.plugin.translating.auxiliaries import Gap
from pyomo_recr.plugin.translating.builder import Builder
from pyomo_recr.plugin.translating.signs import Signs


def translate(builder: Builder, signs: Signs) -> None:
    for row, products in list(builder.products.items()):
        if builder.expander is None:
            raise refused(builder.origin_of("row", row).component, NonlinearTerm(products[0].node))
        term, (lower, upper) = builder.expander.flat(Polynomial(ZERO, products)), builder.ends(row)
        surpluses = [
            Gap(surplus + (-term if origin.is_upper else term), origin) for surplus, origin in builder.gaps_of(row)
        ]
        builder.drop_row(row, 0.0)
        if lower == upper:
            builder.equate(*surpluses[0])
        else:
            builder.surpluses += surpluses
    for product in (product for part in builder.objective for product in part.products):
        if len(product.factors) > 2:
            raise refused(builder.parts.objectives[0], NonlinearTerm(product.node))
