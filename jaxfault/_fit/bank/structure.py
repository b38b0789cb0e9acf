"""Designs each signal's checks, so that whichever channel or part fails, some generator does not read it."""

from collections.abc import Sequence, Set
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from .selection import Selector

# A part gets a check of its own where its twins cut a channel's errors by this much, as a logarithm.
_TWINS_HELP = 0.15
_MOST_UNEXPLAINED = 0.3

Inputs = tuple[int, ...]


class Design(NamedTuple):
    """One check.

    Attributes:
        part: The one that it does not read, or -1.
        generators: The inputs of each, the best first.
        helps: How much each input of the best one helps it.
    """

    part: int
    generators: list[Inputs]
    helps: dict[int, float]


def design_checks(
    selector: Selector,
    channel: int,
    parts: Sequence[Sequence[int]],
    source: Int[np.ndarray, " signal"],
    wanted: Sequence[int] | None = None,
    declared: Set[int] = frozenset(),
) -> list[Design]:
    """The channel's own check, and one for each part in which it has twins, or else for each that is `wanted`."""

    def gain(excluded: Set[int]) -> float:
        return sum(selector.best(excluded).values())

    mine = sorted((number for number, part in enumerate(parts) if channel in part), key=lambda each: len(parts[each]))
    mates = {-1: frozenset[int]()}
    for number in mine:
        members = frozenset(parts[number])
        helped = min(gain(each) for each in mates.values() if each <= members) - gain(members) > _TWINS_HELP
        # A part that was declared gets its check even so, if one of its channels predicts this one best.
        helped |= number in declared and any(source[each] in members for each in list(selector.best(set()))[:1])
        # Beyond a channel's first part, a check that knows nothing of its level would only add false alarms.
        informed = len(mates) == 1 or selector.unexplained(members) < _MOST_UNEXPLAINED
        if number in wanted if wanted is not None else helped and informed:
            mates[number] = members
    widest = frozenset(each for number in mine for each in parts[number])
    if len(mates) == 1:
        # The rest of its parts tells it little, so its own check can do without them.
        mates[-1] = widest

    def failing_with(signal: int) -> frozenset[int]:
        """The channel behind an input, and whatever may fail with it while this one does not."""
        others = [part for part in parts if source[signal] in part and channel not in part]
        return frozenset([int(source[signal])]).union(*others)

    designs = []
    for number, excluded in mates.items():
        best = selector.best(excluded)
        groups = list(dict.fromkeys(map(failing_with, best)))
        twins = [group for group in groups if group & widest]
        if twins:
            others = [group for group in groups if group not in twins]
            without = [[widest], others + twins[1:], twins[:1]]
        elif selector.best(excluded.union(*groups)) or len(groups) < 3:
            # Inputs that can stand in for each other tend to be picked in turn. Neither pattern falls into one half.
            halves = [[group for place, group in enumerate(groups) if (place + 1) // 2 % 2 == half] for half in (0, 1)]
            without = [*halves, groups]
        else:
            # With few channels there is nothing to replace inputs with, so each generator gives up fewer of them.
            without = [groups[first::3] for first in range(3)]
        choices = [best, *(selector.best(excluded.union(*each)) for each in without)]
        designs.append(Design(number, list(dict.fromkeys(map(tuple, choices))), best))
    return designs
