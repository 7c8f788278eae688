"""The key that a server shares with its cells."""

import secrets

from codedcast.protocol.errors import InputError

MIN_KEY_BYTES = 16


def make_key() -> bytes:
    return secrets.token_hex(32).encode()


def check_key(key: bytes, what: str) -> bytes:
    # One captured datagram lets anybody try keys offline, so a short one protects nothing.
    if len(key) < MIN_KEY_BYTES:
        raise InputError(
            f"{what}: the key is shorter than {MIN_KEY_BYTES} bytes. "
            "Make one with `openssl rand -hex 32`."
        )
    return key
