"""A taut string over a hill, on sparse matrices. Where does it touch? Draws obstacle.png."""

import numpy as np
import scipy.sparse as sp
from matplotlib import pyplot

import pyomo_recr

n = 999
t = np.linspace(-1, 1, n + 2)[1:-1]  # the string is pinned at height 0 at both ends
hill = 0.5 - t**2

# The hill pushes on the string with the force -height'' = K @ height, and only where the gap between them is 0.
K = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)) / (t[1] - t[0]) ** 2
result = pyomo_recr.solve_lcp(K, K @ hill)
height, contact = hill + result.x, t[result.tight[:, 0]]
print(f"{result.status}: the string touches from {contact[0]:.3f} to {contact[-1]:.3f}")

figure, axes = pyplot.subplots(figsize=(6, 2.6), layout="constrained")
axes.fill_between(t, hill, -0.5, color="0.85", label="hill")
axes.plot(t, height, label="string")
axes.plot(contact, 0.5 - contact**2, linewidth=3, label="contact")
axes.legend()
figure.savefig("obstacle.png", dpi=90)
