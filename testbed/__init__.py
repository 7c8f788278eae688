"""Running it: processes, broker, namespaces, Compose, meters, sweeps and reports."""
