"""Methods that find a solution of a nonlinear problem, whatever its objective."""
