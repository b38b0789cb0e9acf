"""What a detector learned, as text."""

import collections
import textwrap
from collections.abc import Sequence
from typing import Any

from .model import Model
from .wording import counted, rate, signs


def summarise(detector: Model, *, details: bool = True) -> str:
    """A line per sensor, what was left out and the warnings; with `details` also importances and rules."""
    schema, about = detector.schema, detector.about
    sensors, model = about["sensors"], about["model"]
    lines = [
        f"{about['method']} detector: {counted(len(sensors), 'sensor')}, "
        f"reading {counted(len(schema.channels), 'channel')} at {1 / schema.period:.4g} Hz, "
        f"fitted on {counted(len(about['flights']), 'flight')}"
        f" ({about['hours']:.3g} h)",
        *settings_lines(model),
        "",
    ]
    units = {scaling.name: scaling.unit for scaling in schema.channels}
    rows = [("sensor", "typical error", "smallest bias", "explained", "false alarms/h", "predicted from")]
    for name, sensor in sensors.items():
        alarms = sensor.get("false_alarms_per_hour")
        error = f"{sensor['error']:.3g} {units[name]}".strip()
        bias = bias_text(sensor["smallest_bias"], units[name]) if "smallest_bias" in sensor else "-"
        inputs = ", ".join(each for each, _ in sensor["inputs"][:4]) or "its own past alone"
        rows.append((name, error, bias, f"{sensor['explained']:.1%}", "-" if alarms is None else rate(alarms), inputs))
    widths = [max(len(row[i]) for row in rows) for i in range(5)]
    for first, *numbers, last in rows:
        cells = [number.rjust(width) for number, width in zip(numbers, widths[1:], strict=True)]
        lines.append("  ".join([first.ljust(widths[0]), *cells, last]))
    if parts := part_rows(detector):
        lines += ["", "Parts, whose channels may fail together:"]
        for name, channels, against, biases in parts:
            title = channels if name == "learned" else f"{name}: {channels}"
            line = f"{title}; checked against {against}; smallest bias {biases}"
            lines += textwrap.wrap(line, 116, initial_indent="  ", subsequent_indent="    ")
    if calibration := model.get("calibration"):
        lines += [
            "",
            f"False alarms: {rate(calibration['measured'])} an hour on {calibration['hours']:.3g} h of left-out "
            f"flying, against a budget of {calibration['budget']:.3g}.",
        ]
    if details:
        if relied_on := [f"{sign} ({share:.0%})" for sign, share in signs(model.get("importances", ()))]:
            lines += ["", *textwrap.wrap(f"Alarms rest on: {'; '.join(relied_on)}.", 116, subsequent_indent="  ")]
        lines += [each for item in sensors.items() for each in _details(*item)]
    for reason in dict.fromkeys(about["left_out"].values()):
        names = ", ".join(name for name, why in about["left_out"].items() if why == reason)
        lines += ["", *textwrap.wrap(f"Left out ({reason}): {names}", 116, subsequent_indent="  ")]
    for warning in about["warnings"]:
        lines += ["", *textwrap.wrap(f"Warning: {warning}", 116, subsequent_indent="  ")]
    return "\n".join(lines)


def bias_text(bias: float | None, unit: str) -> str:
    return "none found" if bias is None else f"{float(f'{bias:.2g}'):g} {unit}".strip()


def part_rows(detector: Model) -> list[tuple[str, str, str, str]]:
    """For each part: its name or "learned", its channels, those outside it that most of them rest on, and the smallest
    bias that shows in each channel when the whole part fails."""
    rows, units = [], {scaling.name: scaling.unit for scaling in detector.schema.channels}
    for name, part in detector.about.get("parts", {}).items():
        outside = ([each for each in inputs if each not in part["channels"]] for inputs in part["inputs"].values())
        leading = collections.Counter(each for inputs in outside for each in inputs[:3])
        against = ", ".join(each for each, _ in leading.most_common(4)) or "its own past alone"
        found = [f"{bias_text(bias, units[each])} in {each}" for each, bias in part["smallest_biases"].items() if bias]
        title = name if part["declared"] else "learned"
        rows.append((title, ", ".join(part["channels"]), against, ", ".join(found) or bias_text(None, "")))
    return rows


def settings_lines(part: dict[str, Any]) -> list[str]:
    pairs = [
        f"{key} {value:.4g}" if isinstance(value, float) else f"{key} {value}"
        for key, value in part.get("settings", {}).items()
    ]
    return [", ".join(pairs)] if pairs else []


def _shares(shares: Sequence[Sequence[Any]]) -> str:
    return ", ".join(f"{name} {share:.2f}" for name, share in shares[:10] if share >= 0.005)


def _details(title: str, part: dict[str, Any]) -> list[str]:
    if not part.get("importances"):
        return []
    lines = [*settings_lines(part), f"inputs: {_shares(part['inputs'])}"]
    lines += [f"importances: {_shares(part['importances'])}", *part.get("rules", "").splitlines()]
    return ["", title, *(f"  {line}" for line in lines)]
