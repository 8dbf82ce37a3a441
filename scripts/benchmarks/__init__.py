"""The parts of the benchmark. Each has a `run` that yields its figures."""
