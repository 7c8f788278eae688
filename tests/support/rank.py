"""Whether cells can decode, by rank over GF(2). No code is shared with the edge or the checker."""


def undecodable(placement, demand, xors):
    """Each (cell, fragment) that is wanted and outside the span of the cell's cache and `xors`.

    A fragment of no bytes is known to all.
    """
    layout = placement.layout
    lengths = layout.lengths(layout.fragments_of(range(len(layout.sizes))))
    sent = {}
    _extend(sent, xors)
    _extend(sent, ([fragment] for fragment, length in enumerate(lengths) if not length))
    missing = []
    for cell, files in enumerate(demand):
        basis = dict(sent)
        _extend(basis, placement.cache(cell))
        wanted = layout.fragments_of(sorted(set(files))).tolist()
        missing += [(cell, fragment) for fragment in wanted if _reduce(basis, {fragment})]
    return missing


def _extend(basis, xors):
    for xor in xors:
        if rest := _reduce(basis, set(xor)):
            basis[max(rest)] = rest


def _reduce(basis, vector):
    while vector and max(vector) in basis:
        vector = vector ^ basis[max(vector)]
    return vector
