"""Gathers the events of one failure into an incident, names the part, and puts it into words."""

import dataclasses
import math
from typing import NamedTuple

from .events import Event, Incident
from .model import Model, Part
from .wording import behaviour, clock, likely, listed

MACHINE = "machine"
# Failures are rare, so alarms this many ticks apart have one cause, whatever their channels.
COINCIDENCE = 48
# The machine is the likelier cause once this many unrelated sets of channels are wrong, with this share of all sensors.
_MANY_SETS, _MANY_SENSORS = 3, 1 / 3
# Errors are given as a share of the reading if the shares differ by less than this part of it.
_ALIKE = 0.25
_MOST_EVIDENCE = 3


class Finding(NamedTuple):
    """An event, its channel, the check that raised it or -1, and its size as a share of the true reading."""

    event: Event
    channel: int
    check: int
    share: float


@dataclasses.dataclass
class Gathering:
    """An incident under way.

    Attributes:
        raised: The tick at which the latest of its alarms was raised.
        last: The latest tick at which any was on.
        gradual: Whether its first fault came on slowly.
        findings: What is known of each event, by its channel and first tick.
    """

    number: int
    raised: int
    last: int
    gradual: bool
    findings: dict[tuple[int, int], Finding | None] = dataclasses.field(default_factory=dict)

    def admits(self, model: Model, channel: int, tick: int) -> bool:
        """Whether an alarm that is raised at this tick may be another effect of the same failure.

        What comes on slowly, or upsets the whole machine, reaches one sensor after another, related or not.
        """
        if model.checks is None or tick - self.last > model.monitor.decision.bridge + 1:
            return False
        related = any(model.related[channel, other] for other, _ in self.findings)
        of_machine = _is_machine(model, {other for other, _ in self.findings})
        return related or self.gradual or of_machine or tick - self.raised <= COINCIDENCE

    def incident(self, model: Model) -> Incident:
        findings = sorted(filter(None, self.findings.values()), key=lambda each: (each.event.start, each.event.sensor))
        part = _part(model, findings)
        events = tuple(dataclasses.replace(each.event, part=part) for each in findings)
        wrong = {each.event.sensor for each in findings}
        inputs = (name for each in findings for name in model.inputs_of(each.channel, each.check))
        members = next((each.channels for each in model.parts if each.name == part), ())
        inside = {model.schema.names[row] for row in members}
        evidence = tuple(name for name in dict.fromkeys(inputs) if name not in wrong | inside)[:_MOST_EVIDENCE]
        lead, alike = _lead(findings, members)
        sentence = _sentence(model, part, findings, lead, alike, evidence)
        return Incident(self.number, part, events, evidence, sentence, findings.index(lead))


def _part(model: Model, findings: list[Finding]) -> str | None:
    """The part with most of the wrong channels: a declared one that they mostly fill, or the smallest."""
    wrong = {each.channel for each in findings}
    if not model.checks:
        return None
    if _is_machine(model, wrong):
        return MACHINE
    raising = {model.checks.part[each.check] for each in findings if each.check >= 0}

    def rank(part: Part) -> tuple[int, bool, bool, int]:
        held = len(wrong.intersection(part.channels))
        asked_for = model.about["parts"][part.name]["declared"] and 2 * held > len(part.channels)
        return held, findings[0].channel in part.channels, asked_for, -len(part.channels)

    candidates = [part for number, part in enumerate(model.parts) if rank(part)[0] > 1 or number in raising]
    return max(candidates, key=rank).name if candidates else None


def _is_machine(model: Model, wrong: set[int]) -> bool:
    return _separate_sets(model, wrong) >= _MANY_SETS and len(wrong) >= _MANY_SENSORS * len(model.sensors)


def _separate_sets(model: Model, channels: set[int]) -> int:
    """How many parts and lone channels it takes to account for these."""
    count = 0
    while channels:
        sets = [channels.intersection(part.channels) for part in model.parts]
        channels, count = channels - max([{min(channels)}, *sets], key=len), count + 1
    return count


def _lead(findings: list[Finding], members: tuple[int, ...]) -> tuple[Finding, list[Finding]]:
    """The fault that most of the part's channels share, and those that do. The sentence and the plots begin with it."""
    inside = [each for each in findings if each.channel in members] or findings[:1]
    lead = max(inside, key=lambda one: sum(_same_fault(one, each) for each in inside))
    return lead, [each for each in inside if _same_fault(lead, each)]


def _sentence(
    model: Model,
    part: str | None,
    findings: list[Finding],
    lead: Finding,
    alike: list[Finding],
    evidence: tuple[str, ...],
) -> str:
    first = findings[0].event
    names = list(dict.fromkeys(each.event.sensor for each in findings))
    if part == MACHINE:
        return (
            f"{listed(names)} all disagree with their estimates from {clock(first.onset)}, so the machine itself is "
            "more likely to have misbehaved than its sensors"
        )
    if part is None and len(names) == 1:
        return str(first)
    subjects = list(dict.fromkeys(each.event.sensor for each in sorted(alike, key=lambda each: each.channel)))
    size, unit = lead.event.size, lead.event.unit
    if len({each.event.unit for each in alike}) > 1 or (len(subjects) > 1 and lead.event.kind == "scale"):
        size, unit = math.copysign(100 * lead.share, size), "%"
    what = behaviour(lead.event.kind, size, unit, plural=len(subjects) > 1)
    clauses = [f"{listed(subjects)} {what} from {clock(lead.event.onset)}{likely(lead.event.kind)}"]
    if rest := [name for name in names if name not in subjects]:
        clauses.append(f"{listed(rest)} {'are' if rest[1:] else 'is'} wrong too")
    if evidence and lead.event.kind != "silence":
        clauses.append(f"{listed(evidence)} disagree{'s' * (len(evidence) == 1)}")
    if (other := lead.event.alternative) and other not in names:
        clauses.append(f"the fault may instead be in {other}")
    # A learned part is named for its channels, which the sentence lists anyway.
    declared = part is not None and model.about["parts"][part]["declared"]
    return f"{part}: " * declared + "; ".join(clauses)


def _same_fault(lead: Finding, other: Finding) -> bool:
    """Whether one phrase describes both."""
    if "silence" in (lead.event.kind, other.event.kind):
        return lead.event.kind == other.event.kind
    if lead.event.size * other.event.size < 0:
        return False
    same_unit = lead.event.unit == other.event.unit and abs(other.event.size / (lead.event.size or 1) - 1) < _ALIKE
    return other is lead or same_unit or (lead.share < 1.5 and abs(other.share - lead.share) < _ALIKE * lead.share)
