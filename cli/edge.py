"""`codedcast edge`: one cell."""

import json
import os
from pathlib import Path
from typing import Annotated

import typer

from codedcast.cli import options
from codedcast.cli.options import option, parsed
from codedcast.common.errors import InputError
from codedcast.protocol.names import check_name, is_inside


def command(
    context: typer.Context,
    name: Annotated[str, option("--name", "NAME", "One of the server's cells.")],
    folder: Annotated[Path, option("--dir", "DIR", "Where the cache and the decoded files go.")],
    requests: Annotated[
        str | None,
        option(
            "--requests", "JSON", 'Paths to ask for by round, as [["a", "b"]], or a file of it.'
        ),
    ] = None,
    http: Annotated[
        str | None, option("--http", "[HOST:]PORT", "Offer /files/<path>, /metrics and /health.")
    ] = None,
    cors: Annotated[
        str, option("--cors", "ORIGINS", 'Web pages that may read the files, or "*" for all.')
    ] = "",
    reuse: Annotated[
        str, option("--reuse", "TIME", "How long a decoded file answers HTTP requests.")
    ] = "60s",
    cache_size: Annotated[
        str | None, option("--cache-size", "SIZE", "This cell's own. [default: the server's]")
    ] = None,
    working_space: Annotated[
        str, option("--working-space", "SIZE", "Room for chunks beyond the cache, and read-ahead.")
    ] = "16MiB",
    broker: options.Broker = options.DEFAULT_BROKER,
    broker_username: options.Username = None,
    broker_password_file: options.PasswordFile = None,
    broker_ca_file: options.CaFile = None,
    testbed: options.Testbed = "default",
    key_file: options.KeyFile = None,
    interface: options.Interface = None,
    offload: Annotated[
        bool, option("--offload/--no-offload", None, "Use the kernel's UDP receive offload.")
    ] = True,
    receive_buffer: Annotated[
        str, option("--receive-buffer", "SIZE", "The socket buffer to ask the kernel for.")
    ] = "32MiB",
    server_timeout: Annotated[
        str, option("--server-timeout", "TIME", "The server's silence that fails waiting requests.")
    ] = "10s",
    loss: Annotated[str, option("--loss", "SHARE", "Lose this share of datagrams.")] = "0",
    burst: Annotated[float, option("--burst", "N", "The mean length of a run of losses.")] = 1.0,
    delay: Annotated[str, option("--delay", "TIME", "Delay each datagram.")] = "0",
    duplicate: Annotated[str, option("--duplicate", "SHARE", "Take this share twice.")] = "0",
    reorder: Annotated[str, option("--reorder", "SHARE", "Take this share out of order.")] = "0",
    seed: Annotated[int, option("--seed", "N", "Seeds these faults.")] = 0,
    log_level: options.LogLevel = "info",
) -> None:
    """Be one cell: hold a cache, ask for files and decode them, until SIGTERM.

    Each flag is also an environment variable: --server-timeout is CODEDCAST_SERVER_TIMEOUT.
    """
    from codedcast.common.settings import Impairment
    from codedcast.common.units import parse_duration, parse_part, parse_size
    from codedcast.edge.http_cors import parse_origins
    from codedcast.edge.settings import EdgeSettings

    if not 1 <= burst < float("inf"):
        raise InputError(f"--burst: {burst:g} will not do. Write a number, 1 or more.")
    if seed < 0:
        raise InputError(f"--seed: {seed} will not do. Write a whole number, 0 or more.")
    buffer_bytes = parsed("--receive-buffer", parse_size, receive_buffer)
    if not 0 < buffer_bytes <= 1 << 30:
        raise InputError(f"--receive-buffer: {receive_buffer!r} will not do. Write 1 B to 1 GiB.")
    working_bytes = parsed("--working-space", parse_size, working_space)
    if not 1 << 20 <= working_bytes <= 1 << 32:
        raise InputError(f"--working-space: {working_space!r} will not do. Write 1 MiB to 4 GiB.")
    settings = EdgeSettings(
        name=check_name(name, "--name"),
        folder=folder,
        broker=options.broker_settings(
            broker, broker_username, broker_password_file, broker_ca_file, testbed
        ),
        key=options.shared_key(key_file),
        interface=interface,
        offload=offload,
        receive_buffer_bytes=buffer_bytes,
        impairment=Impairment(
            loss=parsed("--loss", parse_part, loss),
            burst=burst,
            delay_s=parsed("--delay", parse_duration, delay),
            duplicate=parsed("--duplicate", parse_part, duplicate),
            reorder=parsed("--reorder", parse_part, reorder),
            seed=seed,
        ),
        server_timeout_s=options.timeout_s("--server-timeout", server_timeout),
        script=parsed("--requests", _script, requests) if requests else (),
        http=options.listen_address("--http", http),
        cors=parsed("--cors", parse_origins, cors),
        reuse_s=parsed("--reuse", parse_duration, reuse),
        cache_bytes=parsed("--cache-size", _cache_bytes, cache_size) if cache_size else None,
        working_space_bytes=working_bytes,
    )
    options.start_logging(log_level)

    with options.loading():
        from codedcast.edge.service import run_edge

    if isinstance(context.obj, list):
        # cell_parent.py starts it later.
        context.obj.append(settings)
    else:
        run_edge(settings)


def _cache_bytes(text: str) -> int | None:
    from codedcast.common.units import parse_size

    if text.strip().endswith("%"):
        # The server's flag of this name takes a share, and both read one variable.
        if text == os.environ.get("CODEDCAST_CACHE_SIZE"):
            return None
        raise InputError('a cell does not know the library, so write bytes, as "2 GiB".')
    if (size := parse_size(text)) > 1 << 52:
        raise InputError(f"{text!r} is over the limit. Write 4 PiB at most.")
    return size


def _script(given: str) -> tuple[tuple[str, ...], ...]:
    """A list of rounds, each a list of paths. A plain list of paths is one round."""
    shape = 'Write paths in JSON, as ["a.mp4", "b.mp4"], or a list for each round.'
    try:
        rounds = json.loads(given if given.lstrip().startswith("[") else Path(given).read_bytes())
    except OSError as error:
        raise InputError(f"cannot read the file {given}: {error.strerror}. {shape}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} of {given} is not UTF-8. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"not JSON: {error}. {shape}") from None
    if not isinstance(rounds, list):
        raise InputError(f"not a list. {shape}")
    if rounds and not any(isinstance(paths, list) for paths in rounds):
        rounds = [rounds]
    for paths in rounds:
        if not isinstance(paths, list):
            raise InputError(f"{paths!r} stands among lists. {shape}")
        for path in paths:
            if not (isinstance(path, str) and is_inside(path)):
                raise InputError(f"{path!r} is no path within a library. {shape}")
    return tuple(map(tuple, rounds))
