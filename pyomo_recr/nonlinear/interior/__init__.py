"""A filter interior-point method (Waechter and Biegler, 2006), with Scholtes' relaxation tied to its barrier."""
