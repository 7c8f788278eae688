"""Caches that follow the traffic: the real station and cells, on a simulated network."""

import logging
import random
from pathlib import Path

import pytest

from codedcast.common.listing import Listing
from codedcast.protocol.chunks import chunks_of
from codedcast.protocol.messages import Announce, Updates
from codedcast.schemes.model import Setting
from codedcast.schemes.online.registry import start
from codedcast.schemes.online.simulation import requests_of
from support.online_world import CHUNK, assert_picture_is_true, online_world, scripts


@pytest.fixture(autouse=True)
def _quiet(caplog):
    caplog.set_level(logging.CRITICAL)


def payload(world):
    return world.counts.traffic(0).group.payload_bytes


def held(host):
    store = host.storage.chunks
    return {key: store.holding(key) for key in store}


@pytest.mark.parametrize("scheme", ["lru", "adaptive"])
def test_the_wire_carries_just_what_the_plan_says(tmp_path, scheme):
    asked = scripts(random.Random(1), cells=4, files=30, rounds=25, requests=3)
    world = online_world(tmp_path, asked, scheme, files=30, cache_bytes=6 * CHUNK)
    assert [outcome.error for outcome in world.run().values()] == [None] * 4
    world.assert_delivered()
    names = tuple(sorted(world.library.files))
    listing = Listing(names, tuple(len(world.library.files[name]) for name in names))
    alone = start(scheme, Setting((), 4, cache_bytes=6 * CHUNK))
    demands = (
        [[names.index(name) for name in files] for files in step]
        for step in zip(*asked, strict=True)
    )
    plans = [alone.serve(requests_of(demand, listing, CHUNK)) for demand in demands]
    assert payload(world) == sum(plan.delivery.xors.total_bytes(plan.layout) for plan in plans)
    assert any((plan.delivery.xors.widths > 1).any() for plan in plans) == (scheme == "adaptive")
    assert_picture_is_true(world)


def test_a_cell_that_asks_for_nothing_fills_its_cache_by_overhearing(tmp_path):
    world = online_world(tmp_path, [[["file0"], []], [[], ["file0"]]], "adaptive")
    world.run()
    world.assert_delivered()
    assert payload(world) == len(world.library.files["file0"])


def test_a_cell_that_misses_what_it_was_to_overhear_gets_it_when_it_asks(tmp_path):
    world = online_world(tmp_path, [[["file0"], []], [[], ["file0"]]], "adaptive")
    world.drop_frames = lambda host, item: host.name == "c1" and len(world.plans) == 1
    outcomes = world.run()
    world.assert_delivered()
    assert [(each.error, each.warnings) for each in outcomes.values()] == [(None, ())] * 2
    assert payload(world) == 2 * len(world.library.files["file0"])


def test_a_restarted_server_learns_what_the_cells_hold(tmp_path):
    world = online_world(tmp_path, [[["file0", "file1"]], [["file2"]]], "adaptive")
    world.run()
    before = payload(world)
    world.start_server()
    for host in world.hosts.values():
        world.start_cell(host)
    assert all(outcome.cache_reused for outcome in world.run().values())
    world.assert_delivered()
    assert payload(world) == before


@pytest.mark.parametrize("harm", ["removed", "overwritten", "wrong from the start"])
def test_a_wrong_picture_costs_bytes_but_never_a_wrong_file(tmp_path, harm):
    asked = scripts(random.Random(2), cells=4, files=30, rounds=30, requests=3)
    world = online_world(tmp_path, asked, "adaptive", files=30, cache_bytes=6 * CHUNK)
    world.run_until(lambda: len(world.plans) == 20 and not world.station.round)
    store = world.hosts["c0"].storage.chunks
    parts = [key for key in store if not store.holding(key).whole]
    assert parts
    for key in parts:
        path, size = Path(store._path(key)), len(store.read(key))
        if harm == "removed":
            path.unlink()
        elif harm == "overwritten":
            path.write_bytes(path.read_bytes()[:-size] + bytes(size))
        else:
            store.write(store.version(key[0]), key[1], store.holding(key), memoryview(bytes(size)))
    assert [outcome.error for outcome in world.run().values()] == [None] * 4
    world.assert_delivered()


def test_a_round_that_was_planned_before_a_change_leaves_no_old_version(tmp_path):
    world = online_world(tmp_path, [[["file0"]], [[]]], "adaptive", rounds=None, window_s=0)
    world.drop_message = lambda name, message: isinstance(message, Announce)
    world.run_until(lambda: world.station.round)
    world.library.write("file0", b"new")
    world.station.updates.file_is("file0", world.library.versions["file0"], was_known=True)
    world.drop_message = lambda name, message: False
    world.run_until(lambda: not world.station.round)
    assert [held(host) for host in world.hosts.values()] == [{}, {}]


def test_a_cell_that_was_away_drops_what_changed_meanwhile(tmp_path):
    world = online_world(tmp_path, [[["file0", "file1"]]], "lru", rounds=None, window_s=0)
    host = world.hosts["c0"]
    world.run_until(lambda: len(host.storage.published) == 2)
    world.kill_cell(host)
    world.library.write("file0", b"new")
    world.station.updates.file_is("file0", world.library.versions["file0"], was_known=True)
    host.script = ()
    world.start_cell(host)
    assert host.cell.chunks.version("file1") is None
    world.run_until(lambda: host.cell.ready)
    assert {name for name, _ in held(host)} == {"file1"}


def test_a_read_ahead_waits_for_its_deadline_unless_a_user_comes_to_wait(tmp_path):
    world = online_world(tmp_path, [[]], "lru", rounds=None, window_s=0)
    chunks, versions = world.hosts["c0"].cell.chunks, world.library.versions
    world.run_until(lambda: chunks.ready)
    began = world.now
    late, urgent = (chunks.want(versions[name], 0, "user", 5, began) for name in ("file0", "file1"))
    world.run_until(lambda: world.now > began + 1)
    chunks.want(versions["file1"], 0, "user", 0, world.now)
    world.run_until(lambda: urgent.data)
    assert world.now < began + 1.2 and late.data is None
    world.run_until(lambda: late.data)
    assert began + 4.9 < world.now < began + 5.2


def test_lost_updates_are_sent_again(tmp_path):
    world = online_world(tmp_path, [[]], "lru", rounds=None, window_s=0)
    chunks, file = world.hosts["c0"].cell.chunks, world.library.versions["file0"]
    world.drop_message = lambda name, m: isinstance(m, Updates) and world.random.random() < 0.7
    world.run_until(lambda: chunks.ready)
    wanted = [chunks.want(file, n, "user", 0, world.now) for n in range(file.chunks)]
    world.run_until(lambda: all(each.data for each in wanted))
    assert b"".join(each.data for each in wanted) == world.library.files["file0"]
    assert len(wanted) == len(chunks_of("file0", file.size, CHUNK)) > 1


def random_schedule(folder, seed):
    draw = random.Random(seed)
    asked = scripts(draw, cells=3, files=10, rounds=6, requests=2)
    scheme = draw.choice(["lru", "adaptive", "adaptive"])
    world = online_world(folder, asked, scheme, 10, 3 * CHUNK, seed=seed, rejoin_timeout_s=60)
    message_loss = draw.choice([0, 0, 0.03])
    world.drop_message = lambda name, message: draw.random() < message_loss
    for host in world.hosts.values():
        host.loss, host.jitter_s = draw.choice([0, 0.05, 0.3]), draw.choice([0, 0.004])
    at, away_s = draw.uniform(0.05, 0.6), draw.choice([0.01, 0.5, 3])
    host = world.hosts["c0"]
    match draw.choice(["cell", "server", "freeze"]):
        case "cell":
            world.at(at, world.kill_cell, host)
            world.at(at + away_s, world.start_cell, host)
        case "server":
            world.at(at, world.kill_server)
            world.at(at + away_s, world.start_server)
        case "freeze":
            world.at(at, setattr, host, "frozen_until", at + away_s)
    return world


@pytest.mark.slow
def test_every_cell_gets_its_files_under_random_losses_and_crashes(tmp_path):
    for seed in range(100):
        world = random_schedule(tmp_path / str(seed), seed)
        assert [outcome.error for outcome in world.run().values()] == [None] * 3, f"seed {seed}"
        world.assert_delivered()
        assert all(host.storage.chunks.held_bytes <= 3 * CHUNK for host in world.hosts.values())
