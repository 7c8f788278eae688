"""How many groups of each kind to form: a greedy pass, and then a seeded local search."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import groupby
from random import Random

from codedcast.schemes.packed.kinds import Kind
from codedcast.schemes.packed.lender import Lender

TOURNAMENT = 3


class Packing:
    def __init__(self, kinds: Sequence[Kind], cells: int, packets: int) -> None:
        """`kinds` come best first."""
        self.kinds = kinds
        self.groups: dict[int, int] = {}
        """How many groups there are of each kind, by its position."""
        self.lenders = [Lender.of(packets) for _ in range(cells)]
        self.saving = 0
        ranks = groupby(range(len(kinds)), key=lambda index: kinds[index].worth)
        self._ranks = [list(rank) for _, rank in ranks]
        self._last_refused = [kind.needs[0] for kind in kinds]
        """Trying this need first settles most kinds at a glance."""

    def add(self, index: int) -> bool:
        """Form one more group of this kind, if each of its cells can lend."""
        lenders, needs = self.lenders, self.kinds[index].needs
        for cell, need in needs:
            if not need & lenders[cell].open:
                self._last_refused[index] = (cell, need)
                return False
        for done, (cell, need) in enumerate(needs):
            if not lenders[cell].lend(need):
                self._last_refused[index] = (cell, need)
                for lender, lent in needs[:done]:
                    lenders[lender].take_back(lent)
                return False
        self._count(index, 1)
        return True

    def fill(self) -> None:
        """Add groups until no other fits: best kinds first, and equally good ones in turn."""
        lenders, last_refused = self.lenders, self._last_refused
        for rank in self._ranks:
            while rank:
                rank = [
                    index
                    for index in rank
                    if last_refused[index][1] & lenders[last_refused[index][0]].open
                    and self.add(index)
                ]

    def improve(self, steps: int, enough: int | None) -> None:
        """Force a group in, push out its rivals and fill up again; undo it if that saves less."""
        # Of Random's methods, only this one is promised to stay the same between Pythons.
        draw = Random(0).random
        for _ in range(steps if self.kinds else 0):
            if enough is not None and self.saving >= enough:
                return
            before = ([lender.copy() for lender in self.lenders], self.groups.copy(), self.saving)
            drawn = (int(draw() * len(self.kinds)) for _ in range(TOURNAMENT))
            forced = self._force(min(drawn, key=self._obstacles), draw())
            if forced:
                self.fill()
            if not forced or self.saving < before[2]:
                self.lenders, self.groups, self.saving = before

    def _obstacles(self, index: int) -> float:
        kind = self.kinds[index]
        return sum(not need & self.lenders[cell].open for cell, need in kind.needs) / kind.saving

    def _force(self, index: int, chance: float) -> bool:
        for cell, need in self.kinds[index].needs:
            lender = self.lenders[cell]
            if lender.lend(need):
                continue
            others = ~lender.rivals(need)
            rivals = [
                rival
                for rival in self.groups
                for at, wanted in self.kinds[rival].needs
                if at == cell and not wanted & others and rival != index
            ]
            if not rivals:
                return False
            self._remove(rivals[int(chance * len(rivals))])
            lender.lend(need)
        self._count(index, 1)
        return True

    def _remove(self, index: int) -> None:
        for cell, need in self.kinds[index].needs:
            self.lenders[cell].take_back(need)
        self._count(index, -1)

    def _count(self, index: int, change: int) -> None:
        self.saving += change * self.kinds[index].saving
        self.groups[index] = self.groups.get(index, 0) + change
        if not self.groups[index]:
            del self.groups[index]
