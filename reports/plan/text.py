"""A plan for the terminal: a small one XOR by XOR, and any one as a table of stages."""

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from codedcast.common.terminal import printable, wrapped
from codedcast.common.units import format_bytes
from codedcast.protocol.xors import XorList
from codedcast.reports.columns import aligned, comparison_lines, labelled
from codedcast.reports.plan import Plan, numbered
from codedcast.reports.wording import coverage_lines, notes_beside
from codedcast.scenarios.logs.summary import labelled_lines
from codedcast.schemes.model import Placement
from codedcast.schemes.online.caches import cache_sizes
from codedcast.schemes.shared.prefetching import CodedPrefetching
from codedcast.schemes.theory.notation import Notation

# Past these, a list of XORs is no longer something that a person reads.
MAX_LISTED_FILES = 12
MAX_LISTED_CELLS = 12
MAX_LISTED_XORS = 400


def plan_text(plan: Plan, summary: bool) -> str:
    log = plan.experiment.log
    sections: list[Iterable[str]] = [heading(plan)]
    if log:
        sections.append(labelled("The log", labelled_lines(log)))
    if not summary and _is_small(plan):
        sections += [_demand(plan), _caches(plan), _transmissions(plan)]
    sections.append(aligned(cost_rows(plan)))
    if remarks := list(_remarks(plan)):
        sections.append(remarks)
    if plan.coverage:
        sections.append(labelled("Coverage", coverage_lines(plan.coverage)))
    if plan.comparison:
        sections.append(comparison_lines(plan.comparison))
    return "\n\n".join("\n".join(map(printable, lines)) for lines in sections)


def _is_small(plan: Plan) -> bool:
    cells = range(len(plan.demand))
    return (
        len(plan.experiment.listing.names) <= MAX_LISTED_FILES
        and len(cells) <= MAX_LISTED_CELLS
        and len(plan.delivery.xors) + sum(len(plan.placement.cache(cell)) for cell in cells)
        <= MAX_LISTED_XORS
    )


def heading(plan: Plan) -> Iterator[str]:
    experiment, sizes = plan.experiment, plan.experiment.listing.sizes
    facts = [f"N = {len(sizes):,}", f"M = {len(plan.demand):,}"]
    if isinstance(plan.placement, CodedPrefetching):
        facts.append(f"α = {plan.placement.alpha}")
    if plan.fragments_per_file and not experiment.online:
        facts.append(f"F = {plan.fragments_per_file:,}")
    facts.append(f"D = {sum(map(len, plan.demand)):,}")
    which = "the first" if plan.round == 1 else f"number {plan.round:,}"
    rounds = f" in {which} of {len(experiment.rounds):,} rounds" * (len(experiment.rounds) > 1)
    yield f"{experiment.scheme}: {', '.join(facts)}{rounds}"
    setting, most = experiment.setting, max(plan.cache_bytes)
    if experiment.online:
        most = max(cache_sizes(setting))
    share = f" ({most / sum(sizes):.1%})" if sum(sizes) else ""
    yield (
        f"The library holds {format_bytes(sum(sizes))}, and a cache at most "
        f"{format_bytes(most)}{share}."
    )


def _demand(plan: Plan) -> Iterator[str]:
    listing = plan.experiment.listing
    yield "Library"
    for number, (name, size) in enumerate(zip(listing.names, listing.sizes, strict=True), 1):
        yield f"  file {number}: {name}, {format_bytes(size)}"
    yield ""
    yield "Demand"
    for cell, files in enumerate(plan.demand):
        yield f"  {_cell(plan, cell)}: {{{', '.join(str(file + 1) for file in files)}}}"


def _caches(plan: Plan) -> Iterator[str]:
    placement = plan.placement
    notation = Notation(placement) if isinstance(placement, CodedPrefetching) else None
    if notation:
        yield "Placement. S[n,(A)]^(m) is file n's fragment in cell m's packet for the files A."
    else:
        what = "Caches before this round" if plan.experiment.online else "Placement"
        yield f"{what}. S[n,i] is fragment i, from 0, of file n."
    for cell in range(len(plan.demand)):
        cache = placement.cache(cell)
        yield f"  {_cell(plan, cell)}{'' if len(cache) else ': nothing'}"
        for xor, text in zip(cache, _written(cache, placement), strict=True):
            yield f"    {notation.packet(xor[0])} = {text}" if notation else f"    {text}"


def _transmissions(plan: Plan) -> Iterator[str]:
    yield "Delivery" if len(plan.delivery.xors) else "Delivery: nothing"
    sent = enumerate(_written(plan.delivery.xors, plan.placement), 1)
    for name, count in plan.delivery.stages:
        yield f"  stage {name}"
        for _, (number, text) in zip(range(count), sent, strict=False):
            yield f"  {number:5}  {text}"


def _written(xors: XorList, placement: Placement) -> list[str]:
    if isinstance(placement, CodedPrefetching):
        return list(map(Notation(placement).xor, xors))
    return [
        " ⊕ ".join(f"S[{file},{index}]" for file, index in xor)
        for xor in numbered(xors, placement.layout)
    ]


def cost_rows(plan: Plan) -> list[Sequence[str]]:
    def row(label: str, xors: int | None, size: int, files: Fraction | None) -> Sequence[str]:
        count = "" if xors is None else f"{xors:,}"
        return label, count, f"{size:,}", format_bytes(size), _in_files(files)

    one_size = plan.rate is not None
    requested = Fraction(sum(map(len, plan.demand))) if one_size else None
    distinct = Fraction(len(set().union(*plan.demand))) if one_size else None
    return [
        (
            f"Round {plan.round:,}" * (len(plan.experiment.rounds) > 1),
            "XORs",
            "bytes",
            "",
            "files" * one_size,
        ),
        *(row(f"stage {stage.name}", stage.xors, stage.coded_bytes, None) for stage in plan.stages),
        row("plan", len(plan.delivery.xors), plan.coded_bytes, plan.rate),
        *([] if plan.floor_bytes is None else [row("floor", None, plan.floor_bytes, plan.floor)]),
        row("plain multicast", None, plan.distinct_bytes, distinct),
        row("plain unicast", None, plan.requested_bytes, requested),
    ]


def _in_files(files: Fraction | None) -> str:
    if files is None:
        return ""
    if files.denominator == 1:
        return str(files)
    return f"{files} = {float(files):.3f}" if files.denominator < 10_000 else f"{float(files):.3f}"


def _remarks(plan: Plan) -> Iterator[str]:
    if plan.experiment.online:
        cold = plan.round == 1 and not plan.experiment.warm_up and len(plan.experiment.rounds) > 1
        verdict = "The caches start empty. --round N shows a later round." * cold
    elif plan.floor_bytes is None:
        verdict = "No floor is known for this placement."
    elif not plan.optimal:
        verdict = (
            f"The plan is {format_bytes(plan.coded_bytes - plan.floor_bytes)} above the floor."
        )
    else:
        rounding = ", but for the rounding of fragments" * (plan.coded_bytes > plan.floor_bytes)
        verdict = f"The plan is optimal for its placement: it meets the floor{rounding}."
    for remark in (verdict, *notes_beside(plan.experiment.log, plan.notes)):
        yield from wrapped(remark)


def _cell(plan: Plan, cell: int) -> str:
    name = plan.experiment.cells[cell].name
    return f"cell {cell + 1}" + ("" if name == f"cell{cell + 1}" else f" ({name})")
