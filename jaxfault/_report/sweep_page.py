"""The page of a sweep: the smallest fault that is found, and the curves behind it."""

import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import polars as pl

from .._detector.wording import rate
from .curves import draw_curves
from .digest import pack
from .markup import Html, grid, plot_box, tag, warning_list, write_page

_OPEN = 6


def write_sweep_report(
    table: pl.DataFrame,
    summary: pl.DataFrame,
    path: str | os.PathLike[str],
    *,
    false_alarms_per_hour: float | None = None,
    warnings: Iterable[str] = (),
) -> None:
    """Write the page for a sweep's `table` and `summary`."""
    sensors, kinds = (table[column].unique(maintain_order=True).to_list() for column in ("sensor", "kind"))
    least = {(row["sensor"], row["kind"]): row for row in summary.iter_rows(named=True)}
    facts = f"{int(table['cases'].sum()):,} faults were injected, one at a time."
    if false_alarms_per_hour is not None and math.isfinite(false_alarms_per_hour):
        facts += f" Without them, the same flights raise {rate(false_alarms_per_hour)} alarms an hour."
    rows = (
        tag(
            "tr",
            tag("th", tag("a", name, href=f"#sensor-{i}"), scope="row"),
            (_cell(least.get((name, k))) for k in kinds),
        )
        for i, name in enumerate(sensors)
    )
    cards = (
        tag(
            "details.card",
            tag("summary", tag("span.sentence", name)),
            plot_box(pack(draw_curves(table, summary, [name]))),
            id=f"sensor-{i}",
            open=i < _OPEN,
        )
        for i, name in enumerate(sensors)
    )
    body = [
        tag("header", tag("h1", "Which faults would be found"), tag("p.lead", facts), warning_list(warnings)),
        tag(
            "section",
            tag("h2", "The smallest fault found"),
            tag(
                "p.note",
                "Found 90 % of the time, with 95 % confidence. A dash means that no size tried met that standard.",
            ),
            grid("table.figures.sizes", ["Sensor or part", *kinds], rows),
        ),
        tag(
            "section",
            tag("h2", "Detection and lag by size"),
            tag(
                "p.legend",
                tag("span.key.found", "found, with its interval"),
                tag("span.key.misblamed", "blamed on another sensor"),
                tag("span.key.lag", "median lag, with its 10 to 90 % range"),
                tag("span.key.aim", "90 %, and the smallest size found"),
            ),
            cards,
        ),
    ]
    write_page(Path(path), "Fault sweep", body)


def _cell(row: dict[str, Any] | None) -> Html:
    if row is None:
        return tag("td")
    if row["smallest"] is None:
        return tag("td.none", "–")
    size, unit = (100 * row["smallest"], "%") if row["unit"] == "fraction" else (row["smallest"], row["unit"])
    return tag("td", f"{float(f'{size:.3g}'):g} ", tag("small", unit))
