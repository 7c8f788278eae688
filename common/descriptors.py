"""How many files and sockets the process may have open."""

import resource
from contextlib import suppress

_MOST_ON_MACOS = 10_240
"""It calls its hard limit infinite, and refuses more than this."""


def allow_descriptors(wanted: int) -> int:
    """Raise the limit towards `wanted`, and say how many of those are allowed."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= wanted:
        return wanted
    most = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
    for raised in (most, max(soft, min(most, _MOST_ON_MACOS))):
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
            return raised
    return soft
