"""What to run: the scenario model, workloads and request logs."""
