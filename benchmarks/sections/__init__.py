"""One module a section. Each has WORKLOADS, and `run(settings)`, which yields its tables."""
