"""The users' program: it waits for the cells, and plays a script against them."""

import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import count

import trio

from codedcast.common.descriptors import allow_descriptors
from codedcast.common.errors import RunError
from codedcast.common.lifecycle import run_until_stopped
from codedcast.users.client import Connection, Failed, Url
from codedcast.users.measurements import Measurements
from codedcast.users.results import UsersReport
from codedcast.users.script import Download, Script
from codedcast.users.user import GaveUp, User
from codedcast.users.viewer import watch

log = logging.getLogger(__name__)

MAX_DOWNLOADS_AT_ONCE = 500
_POLL_S = 0.1
_DESCRIPTORS = 1 << 20


def run_users(
    script: Script,
    urls: Sequence[Url],
    measurements: Measurements,
    *,
    join_timeout_s: float,
    progress: Callable[[int], None] = lambda received_bytes: None,
) -> tuple[UsersReport, bool]:
    """Until the script ends or a signal comes; and whether one did."""
    began_at: float | None = None

    async def show() -> None:
        while True:
            progress(measurements.received_bytes)
            await trio.sleep(_POLL_S)

    async def main() -> None:
        nonlocal began_at
        await wait_for_cells(script.cells, urls, join_timeout_s)
        log.info("every cell is ready")
        began_at = time.monotonic()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(show)
            await play(script, urls, measurements)
            nursery.cancel_scope.cancel()

    allow_descriptors(_DESCRIPTORS)
    signalled = run_until_stopped(main)
    return measurements.report(time.monotonic() - began_at if began_at else 0.0), signalled


async def wait_for_cells(names: Sequence[str], urls: Sequence[Url], timeout_s: float) -> None:
    """A cell may fill its cache for as long as it takes, but it must answer in `timeout_s`."""
    heard_at = trio.current_time()
    for name, url in zip(names, urls, strict=True):
        connection = Connection(url)
        try:
            while True:
                try:
                    # Another make of cache has no such page, and is ready if it says so.
                    if (await connection.get("/health")).status != 503:
                        break
                    trouble = await connection.text()
                    if "waiting for its cache" in trouble:
                        heard_at = trio.current_time()
                except Failed as failure:
                    trouble = str(failure)
                if trio.current_time() > heard_at + timeout_s:
                    raise RunError(f"{name} was not ready after {timeout_s:g} s: {trouble}")
                await trio.sleep(_POLL_S)
        finally:
            connection.close()


async def play(script: Script, urls: Sequence[Url], measurements: Measurements) -> None:
    user = partial(User, script=script, urls=urls, measurements=measurements)
    unmeasured = partial(user, measurements=Measurements(script))
    rounds = iter(script.rounds)
    for number in count():
        # Routing a round's misses takes a while, and the progress goes on being shown.
        downloads = await trio.to_thread.run_sync(next, rounds, None, abandon_on_cancel=True)
        if downloads is None:
            break
        await _download(downloads, unmeasured if number < script.warm_up_rounds else user)
    if viewings := script.viewings:
        began_at = trio.current_time()
        async with trio.open_nursery() as nursery:
            for viewing in viewings.arrivals:
                await trio.sleep_until(began_at + viewing.arrives_s)
                nursery.start_soon(watch, viewing, viewings, user(viewing.user), measurements)


async def _download(downloads: Sequence[Download], user_of: Callable[[int], User]) -> None:
    """All look for a copy first, as a scheme's round does. Their misses then go out together."""
    missed: list[tuple[User, Download]] = []
    room = trio.Semaphore(MAX_DOWNLOADS_AT_ONCE)

    async def look(user: User, download: Download) -> None:
        with user, suppress(GaveUp):
            if not await user.get_cached(download.part):
                missed.append((user, download))
        room.release()

    async def fetch(user: User, download: Download) -> None:
        with user, suppress(GaveUp):
            await user.get_missed(download.part, download.cell)
        room.release()

    for step, waiting in ((look, ((user_of(d.user), d) for d in downloads)), (fetch, missed)):
        async with trio.open_nursery() as nursery:
            for user, download in waiting:
                await room.acquire()
                nursery.start_soon(step, user, download)
