"""The cell: cache store, solver, receiver and HTTP front."""
