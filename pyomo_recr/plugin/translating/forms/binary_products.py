"""A binary variable x times an affine factor, exactly and with no big-M.

The factor is split into what it is where x = 1, which is the product, and where x = 0. Each has a positive and a
negative part, paired with x or 1 - x. Where the variables' bounds give the factor an end, McCormick's rows tighten the
relaxation.
"""

from math import inf

from pyomo_recr.plugin.translating.affine import ZERO, Polynomial, column
from pyomo_recr.plugin.translating.auxiliaries import Gap, Origin, Switched
from pyomo_recr.plugin.translating.binary_factors import without_binary_products
from pyomo_recr.plugin.translating.builder import Builder, Pair
from pyomo_recr.plugin.translating.signs import Signs


def translate(builder: Builder, signs: Signs) -> None:
    """Those in the sides of pairs have their columns already."""
    base, auxiliaries = builder.base, builder.auxiliaries
    binaries = {j for j in base.integers.tolist() if base.lower[j] >= 0 and base.upper[j] <= 1}
    for row, products in list(builder.products.items()) if binaries and builder.expander is None else ():
        owner = builder.origin_of("row", row).component
        found = without_binary_products(Polynomial(ZERO, products), auxiliaries, binaries.__contains__, owner)
        if not found.products:
            builder.add_to_row(row, found.linear)
    for switched in auxiliaries.switched.values():
        _define(builder, signs, switched)


def _define(builder: Builder, signs: Signs, switched: Switched) -> None:
    x, parts, origin = column(switched.binary), range(switched.own + 1, switched.own + 5), Origin(defines=switched.own)
    when_on, when_off = column(switched.own), column(parts[2]) - column(parts[3])
    builder.equate(when_on - column(parts[0]) + column(parts[1]), origin)
    builder.equate(when_on + when_off - switched.factor, origin)
    builder.pairs += [Pair(column(j), x if j > parts[1] else -x + 1.0, Origin(defines=j)) for j in parts]
    builder.hidden.update(parts)  # not the product, as a pair on a hidden column tells no solutions apart
    for way in 1.0, -1.0:
        floor, grounds = signs.floor(switched.factor * way)
        for part, switch in ((when_on, x), (when_off, -x + 1.0)) if floor > -inf else ():
            builder.surpluses.append(Gap(part * way - switch * floor, Origin(switched.owner, grounds=grounds)))
