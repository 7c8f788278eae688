"""A scenario file's tables and keys, checked.

Attributes bear the names of the keys. Sizes are in bytes, rates in bits a second, durations in
seconds, and paths are absolute.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from codedcast.common.errors import InputError
from codedcast.common.units import parse_duration, parse_size
from codedcast.protocol.names import check_name
from codedcast.scenarios import values
from codedcast.scenarios.coverage.table import CoverageTable
from codedcast.scenarios.logs.columns_table import Columns as Columns
from codedcast.scenarios.table import KeyProblem as KeyProblem
from codedcast.scenarios.table import Table
from codedcast.scenarios.values import one_of, positive, real, whole
from codedcast.scenarios.viewers_table import Viewers

FORMAT = 1
MAX_FILES = 1_000_000
MAX_CELLS = 10_000
MIN_IPV6_MTU = 1280


class Library(Table):
    path: values.FilePath | None = None
    files: Annotated[int, whole(1, MAX_FILES)] | None = None
    file_size: values.Size | None = None

    @model_validator(mode="after")
    def _is_a_folder_or_generated(self) -> Self:
        self._refuse_beside("path", "files", "file_size")
        return self


class Cache(Table):
    alpha: Annotated[int, whole(1)] | None = None
    size: values.CacheSize | None = None

    @model_validator(mode="after")
    def _has_one_measure(self) -> Self:
        self._refuse_beside("alpha", "size")
        return self


class Delivery(Table):
    scheme: values.Scheme | None = None
    """None leaves the choice to `Experiment.scheme`."""
    transport: Annotated[Literal["udp", "mqtt"], one_of("udp", "mqtt")] = "udp"
    fallback: bool = True
    upfront_repair: values.Share = 0.0
    cell_timeout: Annotated[float, positive(parse_duration)] = 10.0
    read_ahead: values.Seconds = 10.0


class Network(Table):
    group: values.Group | None = None
    interface: values.Text | None = None
    ttl: Annotated[int, whole(0, 255)] = 1
    mtu: values.Mtu = 1500
    rate: values.Rate | None = None
    offload: bool = True


class Link(Table):
    """What lies between the server and one cell."""

    loss: values.Share = 0.0
    burst: Annotated[float, real(1)] = 1.0
    delay: values.Seconds = 0.0
    duplicate: values.Share = 0.0
    reorder: values.Share = 0.0
    rate: values.Rate | None = None
    mtu: values.Mtu | None = None
    receive_buffer: Annotated[int, positive(parse_size)] | None = None


class Cell(Link):
    name: values.Text | None = None
    requests: tuple[values.Request, ...] = ()
    cache: values.CacheSize | None = None


ZIPF_KEYS = ("drift", "local", "scan", "flash", "flash_rounds")
LOG_KEYS = (
    "window",
    "learn",
    "columns",
    "encoding",
    "separator",
    "date_order",
    "time_unit",
    "keep_query",
)


class Workload(Link):
    cells: Annotated[int, whole(1, MAX_CELLS)] = 0
    """0 where other tables make the cells. `Scenario.cell_count` is always the number."""
    rounds: Annotated[int, whole(1)] | None = None

    requests: Annotated[int, whole(1)] | None = None
    requests_per_cell: Annotated[int, whole(1)] | None = None
    zipf: Annotated[float, real(0)] | None = None
    drift: values.Share = 0.0
    local: values.Share = 0.0
    scan: values.Share = 0.0
    flash: values.Share = 0.0
    flash_rounds: Annotated[int, whole(1)] | None = None

    trace: values.FilePath | None = None
    window: Annotated[float, positive(parse_duration)] | None = None
    learn: values.Share | None = None
    columns: Columns | None = None
    encoding: values.Text | None = None
    separator: Annotated[str, Field(min_length=1, max_length=16)] | None = None
    date_order: Annotated[str, one_of("dmy", "mdy", "ymd")] | None = None
    time_unit: Annotated[float, positive(parse_duration)] | None = None
    keep_query: bool | None = None

    @model_validator(mode="after")
    def _is_a_log_or_a_model(self) -> Self:
        self._refuse_beside("requests", "requests_per_cell")
        self._refuse_beside("trace", "zipf", "requests_per_cell")
        self._refuse_beside("window", "requests")
        for key in LOG_KEYS:
            if self.trace is None and getattr(self, key) is not None:
                raise KeyProblem(key, 'is for a log. Add trace = "access.log", or remove the key.')
        for key in ZIPF_KEYS:
            if self.zipf is None and getattr(self, key):
                fix = (
                    "Remove it, or the trace" if self.trace else "Add zipf = 0.8, or remove the key"
                )
                raise KeyProblem(key, f"is for requests that follow Zipf's law. {fix}.")
        if round(self.local + self.scan + self.flash, 9) > 1:
            raise KeyProblem(
                "flash" if self.flash else "scan",
                "local, scan and flash are shares of the same requests. Keep their sum to 100%.",
            )
        if self.learn == 1:
            raise KeyProblem("learn", 'leaves nothing to measure. Write less, such as "50%".')
        return self


@dataclass(frozen=True)
class Origin:
    """Where a scenario was read, for messages."""

    # Two scenarios that say the same are equal, wherever they were read.
    name: str = field(default="scenario", compare=False)
    code_page_guessed: bool = field(default=False, compare=False)

    def error(self, problem: str) -> InputError:
        if self.code_page_guessed and not problem.isascii():
            problem += " The scenario is not UTF-8 and was read as Windows-1252: save it as UTF-8."
        return InputError(f"{self.name}: {problem}")


class Scenario(Table):
    format: int = FORMAT
    seed: Annotated[int, whole(0)] = 1
    library: Library | None = None
    cache: Cache = Cache()
    delivery: Delivery = Delivery()
    network: Network = Network()
    cells: tuple[Cell, ...] = ()
    workload: Workload | None = None
    coverage: CoverageTable | None = None
    viewers: Viewers | None = None

    _origin: Origin = PrivateAttr(default=Origin())

    @property
    def source(self) -> str:
        """What messages call this scenario: its file, as the user named it."""
        return self._origin.name

    @property
    def cell_count(self) -> int:
        """Under [coverage], this reads the file of sites."""
        if not self.coverage:
            return self._cells_written
        from codedcast.scenarios.coverage.layout import site_count

        try:
            count = site_count(self.coverage)
        except KeyProblem as error:
            raise self.error(f"coverage.{error.key}", error) from None
        if len(self.cells) > count:
            raise self.error("cells", f"more tables than sites, {count:,}. Remove some.")
        if self.workload and self.workload.cells not in (0, count):
            raise self.error("workload.cells", f"[coverage] makes {count:,} cells. Remove the key.")
        return count

    @property
    def _cells_written(self) -> int:
        return max(len(self.cells), self.workload.cells if self.workload else 0)

    @property
    def cell_names(self) -> tuple[str, ...]:
        return self._names(self.cell_count)

    def _names(self, count: int) -> tuple[str, ...]:
        given = [cell.name for cell in self.cells] + [None] * (count - len(self.cells))
        return tuple(name or f"cell{number}" for number, name in enumerate(given, 1))

    @property
    def links(self) -> tuple[Link, ...]:
        """A cell's table overrides the link that [workload] gives to all."""
        if not self.workload:
            return self.cells + (Link(),) * (self.cell_count - len(self.cells))
        shared = {key: getattr(self.workload, key) for key in Link.model_fields}
        own = tuple(
            cell.model_copy(
                update={key: shared[key] for key in shared.keys() - cell.model_fields_set}
            )
            for cell in self.cells
        )
        return own + (self.workload,) * (self.cell_count - len(own))

    @property
    def has_log(self) -> bool:
        return bool(self.workload and self.workload.trace)

    def read_at(self, origin: Origin) -> Self:
        copy = self.model_copy()
        copy._origin = origin
        return copy

    def error(self, key: str, problem: object) -> InputError:
        return self._origin.error(f"{key}: {problem}")

    @field_validator("format", mode="before")
    @classmethod
    def _is_a_known_format(cls, value: Any) -> Any:
        if isinstance(value, int) and value > FORMAT:
            raise InputError(
                f"this file has format {value}, and this codedcast reads format {FORMAT}. "
                "Upgrade codedcast."
            )
        if value != FORMAT:
            raise InputError(f"{value!r} will not do. Write {FORMAT}, or leave the key out.")
        return value

    @model_validator(mode="after")
    def _has_requests_and_a_library(self) -> Self:
        for key in ("workload", "coverage"):
            if getattr(self, key) and any(cell.requests for cell in self.cells):
                raise KeyProblem(
                    key, "cannot stand beside [[cells]] with requests. Remove one of the two."
                )
        if self.workload and not self.coverage and not self._cells_written:
            raise KeyProblem("workload.cells", "missing. Add it, as in cells = 6.")
        if self.workload and 0 < self.workload.cells < len(self.cells):
            raise KeyProblem(
                "workload.cells",
                f"is less than the {len(self.cells)} [[cells]] tables. Raise it, or leave it out.",
            )
        if not (self.cells or self.workload or self.coverage):
            raise KeyProblem(
                "cells", "missing. Add a [[cells]] table with requests = [1, 2], or a [workload]."
            )
        library = self.library or Library()
        missing = [key for key in ("files", "file_size") if getattr(library, key) is None]
        if missing and not library.path and not self.has_log:
            raise KeyProblem(
                f"library.{missing[0]}" if len(missing) == 1 else "library",
                'missing. Under [library], write path = "a folder", '
                'or both files = 4 and file_size = "4 MiB".',
            )
        return self

    @model_validator(mode="after")
    def _cells_have_names_of_their_own(self) -> Self:
        # Names become folders and host names, where letter case tells nothing apart.
        seen: dict[str, int] = {}
        for number, name in enumerate(
            self._names(MAX_CELLS if self.coverage and self.cells else self._cells_written), 1
        ):
            check_name(name, f"cells[{number}].name")
            first = seen.setdefault(name.lower(), number)
            if first != number:
                raise KeyProblem(
                    f"cells[{number}].name",
                    f'"{name}" is also the name of cells[{first}]. Give each cell its own name.',
                )
        return self

    @model_validator(mode="after")
    def _mtus_suit_the_group(self) -> Self:
        if self.network.group and self.network.group.is_ipv6:
            tables: dict[str, Network | Link | None] = {
                "network": self.network,
                "workload": self.workload,
                **{f"cells[{number}]": cell for number, cell in enumerate(self.cells, 1)},
            }
            for key, table in tables.items():
                if table and table.mtu and table.mtu < MIN_IPV6_MTU:
                    raise KeyProblem(
                        f"{key}.mtu",
                        f"IPv6 needs {MIN_IPV6_MTU} or more. Raise it, or use an IPv4 group.",
                    )
        return self
