"""The search for the split that sends the fewest bytes.

Splits on a grid are priced by their estimates. The cheapest is refined, and then its corners get a
trial, which corrects its price and those of the splits nearest to it. That repeats until the
cheapest split has had its trials, or the count of trials runs out.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np

from codedcast.common.arrays import Floats, Ints, ints, starts_of
from codedcast.schemes.auto.forecast import Forecast
from codedcast.schemes.auto.options import PLAIN_HEADER_BYTES, Estimator, Option
from codedcast.schemes.shared.memory_sharing import Point, point_of

WHOLE_SHARES = (0.0, 0.15, 0.3, 0.5, 0.7, 0.85)
"""Of the cache, for the files stored whole."""
BAND_ENDS = 7
SMALL_FILE_SHARES = (0.05, 0.3)
"""Of the expected bytes: the smallest files that make up this much may be left out of the band."""
MOST_TRIALS = 10
MOST_TRIALS_TIMES_FILES = 50_000
"""A trial lays out its whole band, so a large library gets fewer."""
MOST_REFINEMENTS = 12
UNCODED_OPTIONS = 2


class Split(NamedTuple):
    """Ranks below `start` are stored whole, and those up to `end` make the coded band."""

    start: int
    end: int
    least_bytes: int
    """Smaller files are not coded: they are stored whole if `popular` would store them."""


class Choice(NamedTuple):
    round_bytes: float
    split: Split
    options: tuple[int, int]
    """The two that share the band's memory."""


@dataclass(frozen=True, eq=False)
class Candidate:
    whole: Ints
    band: Ints
    band_cache_bytes: int
    tail_bytes: float
    """What the files with no cache add to a round."""
    options: list[Option]
    points: list[Point]
    """Each option's memory, and its expected payload by the estimate."""
    header_bytes: Floats


class Search:
    def __init__(self, forecast: Forecast, cache_bytes: int) -> None:
        self._forecast, self._cache_bytes = forecast, cache_bytes
        self._estimator = Estimator(forecast)
        self._filled = starts_of(forecast.sizes)
        self._plain_bytes = forecast.chance * (forecast.sizes + PLAIN_HEADER_BYTES)
        self._popular = self._fitting(cache_bytes)
        self._trials: dict[str, dict[Split, tuple[float, float]]] = defaultdict(dict)
        self.candidates: dict[Split, Candidate] = {}
        self.trial_count = 0
        self.cut_short = False

    def uncached_bytes(self) -> float:
        return float(self._plain_bytes.sum())

    def popular_bytes(self) -> float:
        """A round's expected bytes if the cache goes to whole files, most popular first."""
        head_bytes = self._cache_bytes - self._filled[self._popular]
        saved = head_bytes * self._forecast.chance[self._popular]
        return float(self._plain_bytes[self._popular :].sum() - saved)

    def run(self) -> Choice | None:
        """The cheapest split that had its trials, if that beats whole files alone."""
        self._add(self._grid())
        refined: set[Split] = set()
        most_trials = min(MOST_TRIALS, max(2, MOST_TRIALS_TIMES_FILES // len(self._forecast.files)))
        while choices := self._better_than_popular():
            best = choices[0]
            if not self._untried(best):
                if best.split in refined or len(refined) == MOST_REFINEMENTS:
                    return best
                refined.add(best.split)
                self._add(self._around(best.split))
            elif self.trial_count < most_trials:
                for option in self._untried(best):
                    self._try(best.split, option)
            else:
                self.cut_short = True
                tried = (self._price(choice.split, tried_only=True) for choice in choices)
                best = min(tried)
                return best if best.round_bytes < self.popular_bytes() else None
        return None

    def _better_than_popular(self) -> list[Choice]:
        # A thousandth less is within the forecast's own error.
        limit = 0.999 * self.popular_bytes()
        choices = (self._price(split, tried_only=False) for split in self.candidates)
        return sorted(choice for choice in choices if choice.round_bytes < limit)

    def _grid(self) -> Iterator[Split]:
        count = len(self._forecast.files)
        ends = np.geomspace(self._popular + 1, count, BAND_ENDS + 1)[1:].round()
        starts = [self._fitting(int(share * self._cache_bytes)) for share in WHOLE_SHARES]
        for least_bytes in self._size_limits():
            yield from (Split(start, int(end), least_bytes) for start in starts for end in ends)

    def _size_limits(self) -> list[int]:
        sizes = self._forecast.sizes
        order = np.argsort(sizes, kind="stable")
        expected = np.cumsum(self._plain_bytes[order])
        limits = sizes[order][np.searchsorted(expected, expected[-1] * np.array(SMALL_FILE_SHARES))]
        return sorted({0, *limits[limits > 2 * sizes.min()].tolist()})

    def _around(self, split: Split) -> Iterator[Split]:
        width = split.end - split.start
        for step in {1, max(1, width // 16), max(1, width // 5)}:
            for end in (split.end - step, split.end + step):
                yield split._replace(end=min(max(end, self._popular + 1), len(self._filled) - 1))
        for step in {1, max(1, self._popular // 16)}:
            for start in (split.start - step, split.start + step):
                yield split._replace(start=min(max(start, 0), self._popular))

    def _fitting(self, cache_bytes: int) -> int:
        """How many of the most popular files fit."""
        return int(np.searchsorted(self._filled, cache_bytes, side="right")) - 1

    def _add(self, splits: Iterator[Split]) -> None:
        forecast = self._forecast
        ranks = np.arange(len(forecast.files))
        for split in splits:
            small = forecast.sizes < split.least_bytes
            whole = ranks < np.where(small, self._popular, split.start)
            band = ints(np.flatnonzero(~whole & ~small & (ranks < split.end)))
            if split in self.candidates or not len(band):
                continue
            # In library order, as the real placement will have them.
            band = band[np.argsort(forecast.files[band])]
            options = self._estimator.options(band)
            # The exact mean with no cache, scaled by the forecast's ratio, has the least noise.
            sizes, chance = forecast.sizes[band], forecast.chance[band]
            uncached = float(chance @ sizes)
            drawn = float(options[0].payload_bytes.sum())
            if not drawn:
                continue
            self.candidates[split] = Candidate(
                whole=ints(np.flatnonzero(whole)),
                band=band,
                band_cache_bytes=self._cache_bytes - int(forecast.sizes[whole].sum()),
                tail_bytes=float(self._plain_bytes[~whole].sum() - self._plain_bytes[band].sum()),
                options=options,
                points=[
                    point_of(
                        one.corner, sizes, uncached * one.payload_bytes.sum() / drawn, uncached
                    )
                    for one in options
                ],
                header_bytes=np.array([option.header_bytes.mean() for option in options]),
            )

    def _price(self, split: Split, tried_only: bool) -> Choice:
        """The best pair of options. Payloads mix by weight, but each sends all of its headers."""
        candidate = self.candidates[split]
        factors = np.array([self._factors(split, option) for option in candidate.options])
        memory = np.array([point.cache_bytes for point in candidate.points], dtype=np.float64)
        payload = np.array([float(point.cost) for point in candidate.points]) * factors[:, 0]
        headers = candidate.header_bytes * factors[:, 1]
        if tried_only:
            untried = [not self._was_tried(split, at) for at in range(len(memory))]
            headers[untried] = np.inf
        spare = candidate.band_cache_bytes - memory[:, None]
        gap = memory[None, :] - memory[:, None]
        costs = (
            payload[:, None]
            + spare / np.maximum(gap, 1) * (payload[None, :] - payload[:, None])
            + (headers[:, None] + headers[None, :])
        )
        costs[gap <= spare] = np.inf
        np.fill_diagonal(costs, payload + headers)
        costs[memory > candidate.band_cache_bytes] = np.inf
        low, high = divmod(int(costs.argmin()), len(memory))
        return Choice(candidate.tail_bytes + float(costs[low, high]), split, (low, high))

    def _factors(self, split: Split, option: Option) -> tuple[float, float]:
        def distance(other: Split) -> float:
            return sum(abs(log((a + 2) / (b + 2))) for a, b in zip(split, other, strict=True))

        trials = self._trials[option.corner.name]
        return trials[min(trials, key=distance)] if trials else (1.0, 1.0)

    def _untried(self, choice: Choice) -> list[Option]:
        options = self.candidates[choice.split].options
        return [options[at] for at in set(choice.options) if not self._was_tried(choice.split, at)]

    def _was_tried(self, split: Split, at: int) -> bool:
        name = self.candidates[split].options[at].corner.name
        return at < UNCODED_OPTIONS or split in self._trials[name]

    def _try(self, split: Split, option: Option) -> None:
        factors = self._estimator.trial(option, self.candidates[split].band)
        self._trials[option.corner.name][split] = factors
        self.trial_count += 1
