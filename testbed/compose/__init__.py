"""The testbed in containers: the Compose file, and what runs inside its images."""
