"""The fast methods, one in each file. They look for a solution, and prove nothing."""
