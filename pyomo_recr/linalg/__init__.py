"""Linear algebra: factorisations, exact sums, and the choice between dense and sparse."""
