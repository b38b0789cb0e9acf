"""The part of the page that says what the detector learned, and how far to trust it."""

from collections.abc import Sequence
from typing import Any

from .._detector.detector import Detector, model_of
from .._detector.summary import bias_text, part_rows, settings_lines
from .._detector.wording import counted, rate, signs
from .markup import Content, Html, grid, tag, warning_list

_MOST_SHARES = 10


def model_section(detector: Detector) -> Html:
    about, schema = model_of(detector).about, model_of(detector).schema
    model, units = about["model"], {scaling.name: scaling.unit for scaling in schema.channels}
    origin = (
        f"The {about['method']} method, fitted on {counted(len(about['flights']), 'flight')} ({about['hours']:.3g} h). "
        f"It monitors {counted(len(about['sensors']), 'sensor')} and reads {counted(len(units), 'channel')} "
        f"at {1 / schema.period:.4g} Hz. "
    )
    if calibration := model.get("calibration"):
        origin += (
            f"On {calibration['hours']:.3g} h of flying that was left out of fitting, its thresholds give "
            f"{rate(calibration['measured'])} false alarms an hour, against a budget of {calibration['budget']:g}."
        )
    else:
        origin += "Its rate of false alarms is not calibrated."
    calibrated = ["Smallest bias found", "Threshold", "False alarms an hour"] * bool(calibration)
    head = ["Sensor", "Typical error", "Variance explained", *calibrated]
    rows = (_row(name, sensor, units[name], calibrated=bool(calibration)) for name, sensor in about["sensors"].items())
    reasons = dict.fromkeys(about["left_out"].values())
    left_out = [(why, [name for name, reason in about["left_out"].items() if reason == why]) for why in reasons]
    return tag(
        "section",
        tag("h2", "The model"),
        tag("p", origin),
        warning_list(detector.warnings),
        grid("table.figures.sensors", [*head, "Predicted from"], rows),
        _parts(part_rows(model_of(detector))),
        _trees("What alarms rest on", {"importances": signs(model.get("importances", ()))}, open=True),
        (
            _trees(f"The tree of {name}", part, open=len(about["sensors"]) <= 2)
            for name, part in about["sensors"].items()
        ),
        (tag("p.note", f"Left out ({why}): {', '.join(names)}.") for why, names in left_out),
        (tag("p.note", f"Settings: {line}.") for line in settings_lines(model)),
        id="model",
    )


def _row(name: str, sensor: dict[str, Any], unit: str, *, calibrated: bool) -> Html:
    numbers = [f"{sensor['error']:.3g} {unit}", f"{sensor['explained']:.1%}"]
    if calibrated:
        numbers.append(bias_text(sensor["smallest_bias"], unit) if "smallest_bias" in sensor else "not measured")
        numbers += [f"{sensor['settings']['threshold']:.2f}", rate(sensor["false_alarms_per_hour"])]
    inputs = [
        tag("span.input", each, " ", tag("small", f"{share:.0%}"), style=f"--share:{share:.0%}")
        for each, share in sensor["inputs"][:5]
        if share >= 0.005
    ]
    cells = (tag("td", number) for number in numbers)
    return tag("tr", tag("th", name, scope="row"), cells, tag("td", inputs or "its own past alone"))


def _parts(rows: list[tuple[str, str, str, str]]) -> Content:
    cells = [tag("tr", tag("th", name, scope="row"), (tag("td.words", each) for each in rest)) for name, *rest in rows]
    head = ["Part", "Channels", "Checked against", "Smallest bias found"]
    return grid("table.figures.parts", head, cells) if rows else None


def _trees(title: str, part: dict[str, Any], *, open: bool) -> Content:
    if not (part.get("importances") or part.get("rules")):
        return None
    rules = tag("div", tag("h3", "Rules"), tag("pre", part["rules"])) if "rules" in part else None
    settings = [tag("p.note", line) for line in settings_lines(part)] if rules else None
    shares = tag("div", tag("h3", "Importances") if rules else None, _bars(part["importances"]), settings)
    return tag(
        "details.card", tag("summary", tag("span.sentence", title)), tag("div.columns", shares, rules), open=open
    )


def _bars(shares: Sequence[Sequence[Any]]) -> Html:
    greatest = max((share for _, share in shares), default=0) or 1
    rows = (
        (tag("span", name), tag("span.bar", style=f"--share:{share / greatest:.0%}"), tag("small", f"{share:.0%}"))
        for name, share in shares[:_MOST_SHARES]
    )
    return tag("div.bars", rows)
