"""The results as a Markdown table, and the plot of read-ahead against bytes."""

from collections.abc import Mapping

from codedcast.studies.plots import Look, Plot, Series, draw

from ..delivery.figures import table
from .case import Result
from .trials import Trial

_HEADER = (
    *("cache", "link, Mbit/s", "link, MB", "of nginx's", "hit ratio"),
    *("start-up, median and 99%", "first byte, median and 99%", "stalled", "never played, MB"),
    *("cache used, mean and most", "load"),
)


def label(trial: Trial) -> str:
    if trial.tool != "nginx":
        return f"`{trial.tool}`, read-ahead {trial.read_ahead_s:g} s"
    return f"nginx, `min_uses {trial.min_uses}`" + (", lock" if trial.lock else "")


def results_table(results: Mapping[Trial, Result], nginx: Result) -> str:
    rows = []
    for trial in sorted(results, key=lambda t: (t.tool, -t.rate_bps, t.read_ahead_s, t.min_uses)):
        result = results[trial]
        users, playback = result.users, result.users.playback
        assert playback and playback.start_up_delay and users.time_to_first_byte
        delays = (playback.start_up_delay, users.time_to_first_byte)
        held = (result.mean_held_bytes, result.most_held_bytes)
        rows.append(
            (
                label(trial),
                f"{trial.rate_bps / 1e6:.3g}",
                f"{result.link_bytes / 1e6:,.1f}",
                f"{result.link_bytes / nginx.link_bytes:.3f}",
                f"{users.hit_ratio:.2f}",
                *(f"{delay.median_s:.3f} s, {delay.p99_s:.2f} s" for delay in delays),
                f"{playback.stalled_s:.1f} s of {playback.played_s:,.0f}",
                f"{result.unplayed_bytes / 1e6:.1f}",
                ", ".join(f"{size / result.cache_bytes:.0%}" for size in held),
                f"{result.load:.1f}",
            )
        )
    return table(_HEADER, rows)


def read_ahead_plot(results: Mapping[Trial, Result], nginx: Result) -> bytes:
    series = []
    for number, tool in enumerate(sorted({trial.tool for trial in results} - {"nginx"})):
        points = sorted(
            (trial.read_ahead_s, result.link_bytes / nginx.link_bytes)
            for trial, result in results.items()
            if trial.tool == tool
        )
        x, y = zip(*points, strict=True)
        series.append(Series(tool, x, y, Look(number, number, number)))
    plot = Plot(
        title="Bytes on the link against read-ahead",
        x_label="delivery.read_ahead (s)",
        y_label="bytes on the link, as a share of nginx's",
        series=tuple(series),
        y_from_zero=True,
        level=(1.0, "nginx"),
        legend_columns=3,
    )
    return draw(plot, "png")["png"]
