"""Measure what the default detector finds in recorded flights, with every channel monitored and no labels.

python benchmarks/detection.py DATA [--seeds 0 1 2] [--method paper]

DATA holds fleets/c172, fleets/pa44 and fleets/citation, as Parquet files with a column `time` in seconds. It may hold
real/NAME too, with train/, test/ and labels.csv. docs/detection.md says where the public data come from.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from fleets import FLEETS, SUITES, false_alarms, pooled, swept

import jaxfault as jf
from jaxfault._execute.flights import run_in_calling_threads


def injected(options):
    """The paper's method has no parts, and is given only the sensors that are swept."""
    tables, alarms = [], {}
    for name in options.fleets:
        training, testing = FLEETS[name].flights(options.data / "fleets" / name)
        sensors = list(FLEETS[name].sensors) if options.method == "paper" else None
        for seed in options.seeds:
            detector = jf.fit(training, sensors=sensors, method=options.method, seed=seed)
            tables.append(swept(detector, FLEETS[name], testing).with_columns(fleet=pl.lit(name)))
            alarms[name] = alarms.get(name, 0) + np.array(false_alarms(detector, testing))
    print("| | Cases | Found | Lag | Misblamed |\n|---|---|---|---|---|")
    line = "| {title} | {cases:,} | {found:.0%} | {lag:.0f} s | {misblamed:.0%} |"
    for row in pooled(tables, "suite").to_dicts():
        print(line.format(title=SUITES[row["suite"]], **row))
    for row in pooled(tables, "fleet", "sensor", "suite").filter(pl.col("suite") != "faint").to_dicts():
        print(line.format(title=f"{row['fleet']}: {row['sensor']}", **row | {"lag": row["lag"] or np.nan}))
    for name, (count, hours) in (alarms | {"all": sum(alarms.values())}).items():
        print(f"{name}: {count:.0f} false alarms in {hours:.1f} h, or {count / hours:.2f} an hour")


def real(folder):
    """A failure is found by an incident that is on during it, on a labelled sensor. The labels of a flight are one."""
    flights = [jf.read(path) for path in sorted((folder / "train").iterdir())]
    with tempfile.TemporaryDirectory() as out:
        events, scored = jf.score_files(jf.fit(flights), folder / "test", out)
    labels = pl.read_csv(folder / "labels.csv", schema_overrides={"flight": pl.String, "end": pl.Float64})
    during = (pl.col("end") >= pl.col("onset_label")) & (pl.col("start") <= pl.col("end_label").fill_null(np.inf))
    hits = events.join(labels, on=["flight", "sensor"], suffix="_label").filter(during)
    others = scored["incidents"].sum() - hits.n_unique(["flight", "incident"])
    found = f"{hits['flight'].n_unique()} of {labels['flight'].n_unique()} failures found"
    print(f"{folder.name}: {found}, and {others} other incidents in {scored.height} flights")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--fleets", nargs="*", choices=FLEETS, default=list(FLEETS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--method", choices=["bank", "paper"], default="bank")
    options = parser.parse_args()
    run_in_calling_threads()
    if options.fleets:
        injected(options)
    for folder in sorted(options.data.glob("real/*/")) if options.method == "bank" else ():
        real(folder)


if __name__ == "__main__":
    main()
