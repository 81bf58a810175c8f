"""How the market of market.py answers a tax on Leeds. Draws tax_sweep.png."""

from market import DEMAND, build
from matplotlib import pyplot

import pyomo_recr

model = build()
taxes = [step / 2 for step in range(81)]
records = pyomo_recr.sweep(model, [{"tax[Leeds]": tax} for tax in taxes], values=[model.price, model.flow])

for record in records[::20]:
    prices = ", ".join(f"{city} {record[f'price[{city}]']:.2f}" for city in DEMAND)
    print(f"tax {record['tax[Leeds]']:4.1f}: {record['status']}; {prices}")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3), layout="constrained")
for city in DEMAND:
    left.plot(taxes, [record[f"price[{city}]"] for record in records], label=city)
    right.plot(taxes, [record[f"flow[Leeds,{city}]"] for record in records])
left.set(xlabel="tax on Leeds", ylabel="price")
right.set(xlabel="tax on Leeds", ylabel="flow from Leeds")
left.legend()
figure.savefig("tax_sweep.png", dpi=90)
