"""Problems with smooth nonlinear terms: outer iterations, which hand linear problems down to the driver.

The reader turns to this only at a term that no translation makes linear. `local_solve.py` has the order of the
methods. After the first start, the linear part goes to the schedule, for a proof. Every point goes through
`checks/judge.py`, and then the last check, which uses Pyomo's operations and not the tape. Redundant equations are left
out of the pieces, as their tangents would block every step.
"""
