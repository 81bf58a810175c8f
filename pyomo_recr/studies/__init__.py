"""Many solves of one model: all its solutions, and sweeps over scenarios."""
