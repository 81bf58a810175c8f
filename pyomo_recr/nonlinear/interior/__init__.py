"""A filter interior-point method (Waechter and Biegler, 2006), with Scholtes' relaxation tied to its barrier.

It differs from their paper in these ways:

- mu falls by a fixed factor, also if a barrier problem stays unsolved. A superlinear rule jams on the products.
- LDL' is in a fixed order, on a matrix that is shifted to be quasi-definite, as `qdldl` ships wheels.
- A wrong inertia is first mended in each product's own block, which keeps the other second derivatives exact.
- The restoration is by least squares, on the same matrix.
- A run of short steps is a jam: it restores and raises mu, or at the start lightens the objective. Where flows grow
  from 0 to 20,000, the barrier is otherwise far too weak.
- It has no second-order corrections. They solved no more problems; nor did projected steps, a barrier that follows the
  mean product, or Mehrotra's start.

Uno ships wheels too, but it did worse than Ipopt on large models, and its wheel bundles closed code.
"""
