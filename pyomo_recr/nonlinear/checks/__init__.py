"""Whether a point that passes the tolerance is a solution, or only looks like one."""
