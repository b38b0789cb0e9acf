"""The public fleets, and one sweep of each. docs/detection.md says where the flights come from."""

import dataclasses
from typing import NamedTuple

import polars as pl

import jaxfault as jf
from jaxfault._campaign.sweep.design import design
from jaxfault._campaign.sweep.job import Sweeping
from jaxfault._campaign.sweep.run import run_sweep
from jaxfault._campaign.sweep.sources import find_sources
from jaxfault._io import ReadOptions

DURATION, ONSETS = 240, 20
FAULTS = ("bias", "oscillation", "noise", "drift", "scale", "stuck")
SUITES = {"part": "A part fails", "sensor": "One sensor fails", "faint": "One sensor fails, half as much"}


class Fleet(NamedTuple):
    """Which flights are tested on, when they are airborne, and the size of a fault in each channel's own unit.

    `parts` has the sizes for a learned part, by the channel that leads it.
    """

    tested: tuple[str, ...]
    airborne: str
    sensors: dict[str, float]
    parts: dict[str, float]

    def flights(self, folder):
        """Those to fit on, and those to test on."""
        flights = [jf.read(path) for path in sorted(folder.glob("*.parquet"))]
        return [[each for each in flights if each.name.endswith(self.tested) == test] for test in (False, True)]


_LIGHT = Fleet(
    ("08", "09", "10", "11", "12"),
    "IAS>50",
    {"IAS": 8, "Pitch": 3, "AltMSL": 150, "E1_EGT1": 100, "E1_EGT2": 100, "E1_FFlow": 2},
    {"IAS": 16, "AltAGL": 300, "AltB": 300, "AltGPS": 300},
)
FLEETS = {
    "c172": _LIGHT,
    "pa44": _LIGHT,
    "citation": Fleet(
        ("B23",),
        "Dadc1_tas>100",
        {"vane_AOA": 1.5, "Dadc1_tas": 8, "Ahrs1_Pitch": 2, "lh_engine_fan_N1": 4, "rh_engine_fan_N1": 4},
        {"Dadc1_cas": 16, "Dadc1_tas": 16, "Dadc1_alt": 300, "Dadc1_sat": 10, "lh_engine_fan_N1": 8},
    ),
}


def _sizes(size):
    """Half and all of each of `FAULTS`. A drift ends at twice the size, and a loss of gain leaves 0.4."""
    return tuple((whole / 2, whole) for whole in (size, size, size / 2, 2 * size / DURATION, 0.6, 1.0))


def swept(detector, fleet, flights, onsets=ONSETS):
    """The rows of the sweep's table, each with its `suite`."""
    options = {"faults": FAULTS, "duration": DURATION, "onsets": onsets // len(flights), "where": fleet.airborne}
    plan, targets = design(detector, len(flights), **options), []
    for target in plan.targets:
        if size := (fleet.parts if target.part else fleet.sensors).get(target.scaling.name):
            targets.append(target._replace(sizes=_sizes(size)))
    job = Sweeping(detector, dataclasses.replace(plan, targets=tuple(targets)), ReadOptions())
    table = run_sweep(job, find_sources(flights), None, None, lambda *_: None).sweep.table
    whole, part = pl.col("size") == pl.col("size").max().over("sensor", "kind"), ~pl.col("sensor").is_in(fleet.sensors)
    suite = pl.when(part).then(pl.lit("part")).when(whole).then(pl.lit("sensor")).otherwise(pl.lit("faint"))
    return table.with_columns(suite=suite).filter(whole | ~part)


def false_alarms(detector, flights):
    """Incidents on the flights as recorded, and their hours."""
    return sum(len(each.incidents) for each in detector.score(flights)), sum(each.duration for each in flights) / 3600


def pooled(tables, *keys):
    """By these columns, over all cases. The lag is the median of the rows' medians."""

    def share(column):
        return (pl.col(column) * pl.col("cases")).sum() / pl.col("cases").sum()

    figures = pl.col("cases").sum(), share("found"), share("misblamed"), pl.col("lag_p50").median().alias("lag")
    return pl.concat(tables).group_by(*keys, maintain_order=True).agg(*figures)
