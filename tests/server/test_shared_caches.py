"""Placement by multicast, on a simulated network."""

import random

import pytest

from codedcast.protocol.messages import CacheChunk
from codedcast.schemes.model import Setting
from codedcast.schemes.registry import place
from codedcast.server.library import Library
from codedcast.server.placements import Placements
from codedcast.server.sender import Burst
from codedcast.server.settings import ServerSettings
from support.simulation import Host, MemoryLibrary, World

SIZES = (6000, 6001, 0, 5400)
NAMES = ("a", "b", "c", "d")


def world_of(scheme, seed=0, loss=0.0, **settings):
    contents = [random.Random(number).randbytes(size) for number, size in enumerate(SIZES)]
    placement = place(scheme, Setting(SIZES, len(NAMES), cache_bytes=sum(SIZES) // 2))
    hosts = [Host(name, ((f"file{n}",),), loss=loss) for n, name in enumerate(NAMES)]
    world = World(MemoryLibrary(contents, placement, NAMES), hosts, seed, **settings)
    world.by_broker = set()
    world.drop_message = lambda name, m: isinstance(m, CacheChunk) and world.by_broker.add(name)
    return world


def finish(world):
    outcomes = world.run()
    world.assert_delivered()
    for name, host in world.hosts.items():
        image = world.library.image(name)
        assert host.storage.packets == image.read(len(image.manifest), image.size)
        assert outcomes[name].error is None and not outcomes[name].cache_reused
    return world.placement_counts.traffic(0).group


@pytest.mark.parametrize(("scheme", "copies"), [("popular", 4), ("maddah-ali-niesen", 2)])
def test_what_several_cells_store_crosses_once(scheme, copies):
    world = world_of(scheme)
    stored_bytes = sum(cell.cache_bytes for cell in world.station.cells.values())
    assert finish(world).payload_bytes == pytest.approx(stored_bytes / copies, rel=0.02)
    assert (world.by_broker, world.station.rounds.rounds_begun) == (set(), 1)


@pytest.mark.parametrize("seed", range(10))
def test_lost_datagrams_are_repaired(seed):
    world = world_of("yu", seed, loss=0.2)
    assert finish(world).repair_bytes and not world.by_broker


@pytest.mark.parametrize("seed", range(40))
def test_every_cell_is_placed_though_messages_are_lost_and_one_restarts(seed):
    world = world_of("decentralized", seed, loss=0.1, rejoin_timeout_s=10)
    world.drop_message = lambda name, message: world.random.random() < 0.1
    world.at(world.random.uniform(0, 0.05), world.start_cell, world.hosts["b"])
    world.run()
    world.assert_delivered()


def test_the_broker_serves_a_cell_that_does_not_hear_the_group():
    world = world_of("popular")
    world.drop_frames = lambda host, item: host.name == "c"
    assert finish(world).payload_bytes and world.by_broker == {"c"}


def test_a_cache_that_arrives_damaged_is_not_kept():
    world = world_of("popular")

    def damage(host, item):
        if world.station.round.places and isinstance(item, Burst) and item.block == 0:
            data = world.library.placed.ranges.data
            world.library.placed.ranges.data, world.intact = data ^ 1, data
            world.drop_frames = repair

    def repair(host, item):
        if isinstance(item, Burst) and item.block > world.encoder.blocks.schedule_blocks:
            world.library.placed.ranges.data = world.intact

    world.drop_frames = damage
    finish(world)
    assert world.by_broker == set(NAMES)


@pytest.mark.parametrize("settings", [{"transport": "mqtt"}, {"cell_rates_bps": {"a": 1e6}}])
def test_the_broker_places_where_multicast_is_off_or_would_slow_a_cell(settings):
    world = world_of("popular", **settings)
    assert not finish(world).frames and world.by_broker == set(NAMES)


@pytest.mark.parametrize(("transport", "copies"), [("udp", 1), ("mqtt", 4)])
def test_a_new_placement_is_priced_as_it_would_cross_the_link(tmp_path, transport, copies):
    for name in "xy":
        (tmp_path / name).write_bytes(bytes(100_000))
    placed = Placements(
        Library(tmp_path, 1 << 18),
        ServerSettings(tmp_path, NAMES, transport=transport),
        lambda listing, _: place("popular", Setting(listing.sizes, 4, cache_bytes=100_000)),
    ).current
    assert placed.placement_bytes == pytest.approx(copies * 100_000, rel=0.01)
