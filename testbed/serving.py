"""A server's life, from an experiment to its report."""

import logging
import signal
import tempfile
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from codedcast.common.errors import InputError, RunError
from codedcast.common.listing import Listing
from codedcast.reports.provenance import blank_report, failed
from codedcast.reports.recorder import Recorder
from codedcast.reports.report import Report
from codedcast.scenarios.contents import library_folder
from codedcast.scenarios.experiment import Experiment, resolve
from codedcast.scenarios.load import vary
from codedcast.schemes.model import Placement
from codedcast.schemes.online import registry as online
from codedcast.schemes.online.caches import cache_sizes
from codedcast.schemes.online.model import OnlineScheme
from codedcast.schemes.online.simulation import chunk_bytes_for, start_for
from codedcast.schemes.uncoded import Multicast
from codedcast.server.chunk_caches import ChunkCaches
from codedcast.server.events import Event, Progress
from codedcast.server.service import run_server
from codedcast.server.settings import ServerSettings
from codedcast.testbed import results
from codedcast.testbed.meter import Meter
from codedcast.testbed.progress import ProgressSender

_log = logging.getLogger(__name__)


def settings_for(experiment: Experiment) -> ServerSettings:
    """What the scenario says. `serve` fills in the library."""
    delivery, network = experiment.scenario.delivery, experiment.scenario.network
    return ServerSettings(
        library=Path(),
        cells=experiment.scenario.cell_names,
        transport=delivery.transport,
        fallback=delivery.fallback,
        group=network.group,
        interface=network.interface,
        ttl=network.ttl,
        mtu=experiment.mtu,
        rate_bps=network.rate,
        cell_rates_bps={cell.name: cell.rate_bps for cell in experiment.cells if cell.rate_bps},
        upfront_repair=delivery.upfront_repair,
        offload=network.offload,
        cell_timeout_s=delivery.cell_timeout,
        read_ahead_s=delivery.read_ahead,
    )


def start(experiment: Experiment, scripted: bool) -> Placement | OnlineScheme:
    """The scheme, before any request. Only `belady` makes use of a script's rounds."""
    if not experiment.online:
        return experiment.place()
    with experiment.naming_the_key():
        if not scripted:
            return online.start(experiment.scheme, experiment.setting)
        demands = experiment.warm_up + experiment.rounds
        return start_for(experiment.scheme, experiment.setting, experiment.listing, demands)


def serve(
    experiment: Experiment,
    scheme: Placement | OnlineScheme,
    settings: ServerSettings,
    *,
    out: Path | None,
    network: str,
    metered: bool,
    progress_fd: int | None,
) -> Report:
    """Run the server until its rounds are over or a signal stops it. Call from the main thread."""
    if out:
        results.prepare_report_folder(out, experiment)
    blank = blank_report(experiment, network, authenticated=settings.key is not None)
    meter = Meter(settings.interface) if metered and settings.interface else None
    recorder = Recorder(blank, experiment, standing=settings.rounds is None, meter=meter)
    sender = None if progress_fd is None else ProgressSender(progress_fd)
    for note in experiment.notes:
        _log.info("%s", note)

    caches = None
    if isinstance(scheme, OnlineScheme):
        caches = ChunkCaches(scheme, cache_sizes(experiment.setting))
    if caches and settings.rounds is not None:
        settings = replace(settings, chunk_bytes=chunk_bytes_for(experiment.listing.sizes))

    def place(listing: Listing, own_sizes: Mapping[int, int]) -> Placement:
        if isinstance(scheme, OnlineScheme):
            # For released cells, which keep no chunks.
            placement: Placement = Multicast(listing.sizes)
            placement.notes = scheme.notes
        elif listing == experiment.listing and not own_sizes:
            placement = scheme
        else:
            placement = _place_anew(experiment, listing, own_sizes)
        recorder.placement = placement
        return placement

    def observe(event: Event) -> None:
        recorder.observe(event)
        if sender and isinstance(event, Progress):
            sender.send(event)

    # Until the server takes over the signal, SIGTERM must still remove a half-written library.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with tempfile.TemporaryDirectory(prefix="codedcast-") as scratch:
            settings = replace(settings, library=library_folder(experiment, Path(scratch)))
            outcome = run_server(settings, place, observe, caches)
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
        report = recorder.report(outcome)
    except RunError as error:
        report = failed(recorder.so_far(), str(error))
    except KeyboardInterrupt:
        report = replace(failed(recorder.so_far(), "interrupted"), interrupted=True)
    if out:
        results.write_report(report, out)
    return report


def _place_anew(
    experiment: Experiment, listing: Listing, own_sizes: Mapping[int, int]
) -> Placement:
    changed, scenario = experiment, experiment.scenario
    if listing != experiment.listing:
        # A cache's share of the library, or a file's popularity, changes with the library.
        changed = resolve(vary(scenario, {"cells.requests": None}) if scenario.cells else scenario)
    setting = replace(
        changed.setting,
        sizes=listing.sizes,
        requests_per_cell=experiment.setting.requests_per_cell,
    )
    if setting.popularity and changed.listing.names != listing.names:
        weights = dict(zip(changed.listing.names, setting.popularity, strict=True))
        setting = replace(setting, popularity=tuple(weights.get(n, 0.0) for n in listing.names))
    if own_sizes:
        usual = setting.cell_cache_bytes or [setting.cache_bytes] * setting.cells
        sizes = [own_sizes.get(seat, size) for seat, size in enumerate(usual)]
        if None in sizes:
            raise InputError("the other cells have no size. Give the server a --cache-size.")
        known = tuple(size or 0 for size in sizes)
        unequal = known if len(set(known)) > 1 else None
        setting = replace(setting, alpha=None, cache_bytes=min(known), cell_cache_bytes=unequal)
    return replace(changed, setting=setting).place()
