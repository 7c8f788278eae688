"""Samples of the link's running totals. When there are too many, every other one goes."""

import time

from codedcast.reports.report import Sample
from codedcast.server.events import Traffic

MAX_SAMPLES = 2000


class Timeline:
    def __init__(self) -> None:
        self._start_s: float | None = None
        self._samples: list[Sample] = []
        self._spacing_s = 0.0

    def add(self, phase: str, traffic: Traffic) -> None:
        now_s, kept = time.monotonic(), self._samples
        if self._start_s is None:
            self._start_s = now_s
        if len(kept) > 1 and kept[-1].seconds - kept[-2].seconds < self._spacing_s:
            kept.pop()
        elif len(kept) >= MAX_SAMPLES:
            del kept[1::2]
            self._spacing_s = (now_s - self._start_s) / len(kept)
        kept.append(
            Sample(
                seconds=round(now_s - self._start_s, 6),
                phase=phase,
                placement_bytes=traffic.placement_bytes,
                ip_bytes=traffic.ip_bytes,
                repair_bytes=traffic.group.repair_bytes,
                link_bytes=traffic.link_bytes,
            )
        )

    def samples(self) -> tuple[Sample, ...]:
        return tuple(self._samples)
