"""The base station: library, encoder, rounds and sender."""
