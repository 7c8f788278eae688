"""Experiments from logs that a test spells out."""

from codedcast.scenarios.experiment import resolve
from codedcast.scenarios.load import from_mapping


def replayed(folder, content, *, library=None, seed=1, **keys):
    """By default one cell, and no part of the log set aside for learning."""
    path = folder / f"log{len(list(folder.glob('log*')))}"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    workload = {"cells": 1, "trace": path.name, "learn": 0} | keys
    return resolve(from_mapping({"seed": seed, "library": library, "workload": workload}, folder))


def library_of(experiment):
    return dict(zip(experiment.listing.names, experiment.listing.sizes, strict=True))
