"""Problem families, peers and measurements. Run `python -m benchmarks --help` in a checkout."""
