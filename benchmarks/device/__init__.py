"""Check a GPU's answers against the CPU's, and time both: `python -m benchmarks.device`."""
