"""Methods that find a local optimum of a nonlinear problem, and check it."""
