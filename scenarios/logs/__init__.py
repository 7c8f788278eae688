"""Request logs: from lines of text to a library, rounds and a learnt popularity."""
