"""Lists all solutions, as the polyhedral pieces of the solution set."""
