"""Speed and memory. `python -m benchmarks` runs them; docs/benchmarks.md has the figures."""
