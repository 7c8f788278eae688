"""The Compose file for an experiment: Mosquitto, the server, each cell, and any users."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from codedcast.common.errors import InputError
from codedcast.common.settings import Address
from codedcast.scenarios.experiment import Cell, Experiment
from codedcast.scenarios.seeds import derive_seed
from codedcast.testbed import links
from codedcast.testbed.arguments import (
    as_words,
    edge_arguments,
    requests_json,
    server_arguments,
    users_arguments,
)
from codedcast.testbed.compose import container, environment_files, shared_volume
from codedcast.testbed.compose.document import Interpolated, to_yaml
from codedcast.testbed.compose.inputs import CLIPS, server_inputs
from codedcast.testbed.compose.source import source_folder
from codedcast.testbed.network import Network, check_room_on_bridge
from codedcast.testbed.rehearsal import rehearse
from codedcast.testbed.users_script import has_users

SIGNATURE = "# Written by `codedcast compose"
REPORT_FOLDER = "compose-report"

_BROKER = "mqtt://broker:1883"
_HTTP_PORT = 8080
_REJOIN = Interpolated("--rejoin-timeout=${CODEDCAST_REJOIN_TIMEOUT:-60s}")
_AFTER_BROKER = {"broker": {"condition": "service_healthy"}}
_ACCESS_NETWORK: dict[str, object] = {
    "driver": "bridge",
    "driver_opts": {
        "com.docker.network.bridge.enable_ip_masquerade": "false",
        # The scenario's link is set on the interface that is named eth.
        "com.docker.network.container_iface_prefix": "access",
    },
}

_ONE_RUN = f"""\
{SIGNATURE}`. To run it, and to end with the run's exit status:
#   docker compose up --build --exit-code-from server
# The report goes to {REPORT_FOLDER}/ beside this file. `docker compose down -v` removes the rest.
"""
_STANDING = f"""\
{SIGNATURE} --standing`. Start it with `docker compose up --build -d`, and ask
# a cell for a file with `curl http://127.0.0.1:PORT/files/PATH`. Each cell's port stands below.
"""


def compose_file(
    experiment: Experiment, folder: Path | None, port: int | None = None, clips: int | None = None
) -> str:
    """`folder` is where the file will lie, if that is known.

    With a `port` the testbed stands. The server's metrics get that port on the host's loopback,
    and the cells and any viewers the ones after it. At 0, Docker picks free ones. With `clips`,
    ffmpeg makes that many in a container, and they are the library.
    """
    cells, standing = experiment.cells, port is not None
    users = bool(experiment.viewers) if standing else has_users(experiment)
    check_room_on_bridge(experiment)
    if port is not None and not 0 <= port <= (highest := 65535 - len(cells) - users):
        raise InputError(f"--port: write 0 to {highest}. The cells take the next ones.")
    # A mistake should show now, and not after the images are built.
    rehearse(experiment, standing=standing)

    source = source_folder()
    here = folder is not None and folder.resolve() == source
    testbed = _Testbed(experiment, "." if here else str(source), port, users, clips)
    others = [name for name, wanted in (("users", users), ("clips", clips)) if wanted]
    names = service_names([cell.name for cell in cells], others)
    services = {"clips": testbed.clip_maker()} if clips else {}
    services |= {"broker": testbed.broker(), "server": testbed.server()}
    for position, (name, cell) in enumerate(zip(names, cells, strict=True), 1):
        services[name] = testbed.cell(name, cell, position)
    networks = {"default": testbed.network()}
    if users:
        services["users"], networks["access"] = testbed.users(names), _ACCESS_NETWORK
    tmpfs = {"type": "tmpfs", "device": "tmpfs", "o": "uid=10001,gid=10001,mode=0700"}
    document = {
        "services": services,
        "networks": networks,
        "volumes": {
            "shared": {"driver_opts": tmpfs},
            **{f"{name}-data": {} for name in ("server", *names, *others)},
        },
    }
    return (_STANDING if standing else _ONE_RUN) + to_yaml(document)


def service_names(cells: list[str], others: Collection[str] = ()) -> list[str]:
    """A cell's own name where that suits an image and a host. Otherwise cell-<position>."""
    usable = re.compile(r"(?!(broker|server|localhost|cell-\d+)$)[a-z][a-z0-9]*([-_][a-z0-9]+)*")
    return [
        name if usable.fullmatch(name) and name not in others else f"cell-{position}"
        for position, name in enumerate(map(str.lower, cells), 1)
    ]


@dataclass(frozen=True)
class _Testbed:
    experiment: Experiment
    context: str
    port: int | None
    has_users: bool
    clips: int | None

    def clip_maker(self) -> dict[str, object]:
        return self._service("clips") | {
            "restart": "no",
            "network_mode": "none",
            "command": (str(container.DATA), str(self.clips)),
            "volumes": [f"clips-data:{container.DATA}"],
        }

    def broker(self) -> dict[str, object]:
        command = {} if self.port is None else {"command": ("--standing",)}
        return self._service("broker") | command | {"volumes": [f"shared:{shared_volume.FOLDER}"]}

    def server(self) -> dict[str, object]:
        network = self.experiment.scenario.network
        program = server_arguments(str(container.SCENARIO_FILE), self._hosts, broker=_BROKER)
        told = as_words({"--mtu": network.mtu, "--rate-bps": network.rate})
        if self.port is None and self.has_users:
            told.append("--with-users")
        else:
            program.append(f"--out={container.REPORT}")
        program.append(f"--metrics={self._http}")
        if self.port is None:
            program += [self._join_timeout, _REJOIN]
        if self.port is not None or self.has_users:
            program.append("--standing")
        return self._reader(
            "server",
            position=0,
            command=(*told, "--", *program),
            volumes=[f"./{REPORT_FOLDER}:{container.REPORT}"],
            capabilities=("NET_ADMIN", "DAC_OVERRIDE", "FOWNER"),
        )

    def users(self, cells: list[str]) -> dict[str, object]:
        fronts = (Address(name, _HTTP_PORT) for name in cells)
        program = users_arguments(str(container.SCENARIO_FILE), fronts)
        program += [f"--metrics={self._http}", self._join_timeout]
        return self._reader(
            "users",
            position=len(cells) + 1,
            command=("--", *program, *([] if self.port is None else ["--standing"])),
            volumes=[],
            capabilities=("DAC_OVERRIDE",),
        ) | {"networks": ("access",)}

    def cell(self, service: str, cell: Cell, position: int) -> dict[str, object]:
        scenario = self.experiment.scenario
        requests, environment = None, {}
        if self.port is None and not self.has_users:
            requests = str(container.REQUESTS_FILE)
            try:
                environment = environment_files.pack(
                    environment_files.REQUESTS, requests_json(self.experiment, cell)
                )
            except InputError as error:
                key = "workload.rounds" if scenario.workload else f"cells[{position}].requests"
                problem = f'the requests of "{cell.name}" are {error} Ask for fewer.'
                raise scenario.error(key, problem) from None
        folder = str(container.DATA)
        program = edge_arguments(
            self.experiment, cell, self._hosts, broker=_BROKER, folder=folder, requests=requests
        )
        link = {
            "--cell": cell.name,
            "--mtu": cell.mtu or scenario.network.mtu,
            "--rate-bps": cell.rate_bps,
            "--loss": links.kernel_loss(cell.impairment) or None,
        }
        http = f"0.0.0.0:{_HTTP_PORT}" if self.has_users else self._http
        return self._program(
            service,
            position=position,
            command=(*as_words(link), "--", *program, f"--http={http}"),
            environment=environment,
            volumes=[],
            capabilities=("NET_ADMIN",),
        ) | ({"networks": ("default", "access")} if self.has_users else {})

    def network(self) -> dict[str, object]:
        settings = self.experiment.scenario.network
        # Not `internal`, whose firewall rules drop multicast. Without masquerading, no container
        # gets an answer from outside the host either.
        network: dict[str, object] = {
            "driver": "bridge",
            "driver_opts": {
                "com.docker.network.bridge.enable_ip_masquerade": "false",
                "com.docker.network.driver.mtu": str(settings.mtu),
            },
        }
        if settings.group and settings.group.is_ipv6:
            # Older engines choose no IPv6 subnet by themselves.
            number = derive_seed(self.experiment.scenario.seed, str(settings.group)) % 0x10000
            subnet = f"fdc0:ded:ca57:{number:x}::/64"
            network |= {"enable_ipv6": True, "ipam": {"config": [{"subnet": subnet}]}}
        return network

    @property
    def _hosts(self) -> Network:
        return Network("compose", kernel_loss=True, metered=True)

    @property
    def _join_timeout(self) -> str:
        return f"--join-timeout={60 + 2 * len(self.experiment.cells)}s"

    @property
    def _http(self) -> str:
        """In a run only the health check asks, and none of that may cross the measured link."""
        return f"{'127.0.0.1' if self.port is None else '0.0.0.0'}:{_HTTP_PORT}"

    def _service(self, target: str) -> dict[str, object]:
        base = Interpolated("${CODEDCAST_BASE_IMAGE:-debian:bookworm-slim}")
        return {
            "build": {"context": self.context, "target": target, "args": {"BASE_IMAGE": base}},
            "read_only": True,
            "tmpfs": ("/tmp",),
            "cap_drop": ("ALL",),
            **({} if self.port is None else {"restart": "unless-stopped"}),
        }

    def _reader(
        self,
        service: str,
        *,
        position: int,
        command: tuple[str, ...],
        volumes: list[object],
        capabilities: tuple[str, ...],
    ) -> dict[str, object]:
        """A program that reads the scenario, and so needs the files that it names."""
        inputs = server_inputs(self.experiment, clips=bool(self.clips))
        mounts: list[object] = [
            {"type": "bind", "source": str(source), "target": str(target), "read_only": True}
            for target, source in inputs.mounts.items()
        ]
        program = self._program(
            service,
            position=position,
            command=command,
            environment=inputs.environment,
            volumes=[*volumes, *mounts, *([f"clips-data:{CLIPS}:ro"] if self.clips else [])],
            capabilities=capabilities,
        )
        made = {"clips": {"condition": "service_completed_successfully"}}
        return program | ({"depends_on": _AFTER_BROKER | made} if self.clips else {})

    def _program(
        self,
        service: str,
        *,
        position: int,
        command: tuple[str, ...],
        environment: dict[str, str],
        volumes: list[object],
        capabilities: tuple[str, ...],
    ) -> dict[str, object]:
        ports = {}
        if self.port is not None:
            command = ("--standing", *command)
            ports["ports"] = (
                f"127.0.0.1:{self.port + position if self.port else ''}:{_HTTP_PORT}",
            )
        return self._service("codedcast") | {
            "cap_add": capabilities,
            "depends_on": _AFTER_BROKER,
            "command": command,
            "environment": {"CODEDCAST_BROKER_USERNAME": "codedcast", **environment},
            "volumes": [
                f"{service}-data:{container.DATA}",
                f"shared:{shared_volume.FOLDER}",
                *volumes,
            ],
            **ports,
        }
