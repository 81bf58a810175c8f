"""The sum of the pairs: a quadratic that is zero at every solution, used to rewrite an objective and to make cuts."""
