"""A testbed for coded caching over real sockets."""
