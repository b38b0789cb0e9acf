"""A small aircraft for the tests of commands and fleets, and its detectors, each fitted once in a process."""

import functools

import numpy as np
import polars as pl

import jaxfault as jf

RATE = 5
# A spreadsheet would run the second name as a formula, and rich would read it as markup.
SENSORS = ("IAS", "=[bold]Pitch")
UNITS = {"IAS": "kt", "=[bold]Pitch": "deg", "GS": "kt", "Alt": "ft"}
ONSET, END = 150.0, 230.0


def table(seed, fault=None, seconds=400):
    """Four channels that follow two motions. The sensor `fault` reads far too high from ONSET to END."""
    random, time = np.random.default_rng(seed), np.arange(seconds * RATE) / RATE
    periods = random.uniform(20, 120, (2, 6, 1))
    a, b = np.sin(2 * np.pi * (time / periods + random.random(periods.shape))).sum(axis=1) / 2
    columns = {}
    for name, level, spread, motion in zip(
        UNITS, (100, 2, 110, 3000), (10, 3, 10, 200), (a, b, 0.8 * a + 0.6 * b, 0.6 * a - 0.8 * b), strict=True
    ):
        error = 0.02 * random.standard_normal(len(time)) + 1.2 * (name == fault) * ((time >= ONSET) & (time < END))
        columns[name] = (level + spread * (motion + error)).round(3)
    return pl.DataFrame({"time": time, **columns})


def titled(frame):
    """With units in the names, as in `IAS (kt)`."""
    return frame.rename({name: f"{name} ({unit})" for name, unit in UNITS.items() if name in frame})


def flight(frame, name="flight"):
    return jf.Flight(frame, units=UNITS, name=name)


@functools.cache
def detector(method="paper"):
    settings = {"gain": 0.1, "window": 4.0, "delays": 0} if method == "paper" else {}
    return jf.fit([flight(table(seed), f"h{seed}") for seed in range(4)], sensors=SENSORS, method=method, **settings)


def write_fleet(folder):
    """Three logs: a healthy one, and one with a fault in each sensor."""
    (folder / "june").mkdir(parents=True)
    titled(table(10)).write_parquet(folder / "a.parquet")
    titled(table(11, SENSORS[0])).write_csv(folder / "b.csv")
    titled(table(12, SENSORS[1])).write_parquet(folder / "june" / "c.parquet")
    return folder


def spans(events):
    """What must agree exactly between two ways of scoring, from Events or rows."""
    rows = [event if isinstance(event, dict) else vars(event) for event in events]
    return sorted(
        (row["sensor"].lstrip("'"), *(round(row[key], 4) for key in ("start", "end")), row["open"]) for row in rows
    )
