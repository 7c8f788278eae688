"""Sizes of plans, and random inputs for schemes."""

from fractions import Fraction


def sent_bytes(placement, demand):
    return placement.deliver(demand).xors.total_bytes(placement.layout)


def rate_of(placement, demand):
    """In files, for a library of one size."""
    return Fraction(sent_bytes(placement, demand), int(placement.layout.sizes[0]))


def largest_cache_bytes(placement, cells):
    return max(placement.cache(cell).total_bytes(placement.layout) for cell in range(cells))


def distinct_bytes(sizes, demand):
    return sum(sizes[file] for file in {file for files in demand for file in files})


def awkward_case(random):
    """Sizes, and a demand with idle cells, repeats within a cell and files that cells share."""
    files, cells = random.randint(1, 6), random.randint(1, 5)
    if random.random() < 0.3:
        sizes = (random.choice([1, 59, 600, 4099]),) * files
    else:
        sizes = tuple(random.choice([0, 1, 7, 120, 1001, 5000, 20_011]) for _ in range(files))
    demand = [random.choices(range(files), k=random.randint(0, 4)) for _ in range(cells)]
    return sizes, demand
