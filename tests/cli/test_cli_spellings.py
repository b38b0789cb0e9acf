"""One clean flight, saved in many ways, gives the same events to `score` and to `watch`."""

import datetime
import gzip
import io
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import scipy.io
import small_fleet
from small_fleet import UNITS, spans, table, titled

FLIGHT = table(11, "IAS")
CSV = titled(FLIGHT).write_csv()
NAMES, ROWS = CSV.split("\n", 1)
# The flight passes midnight.
MOMENT = pl.lit(datetime.datetime(2024, 3, 1, 23, 58)) + pl.duration(milliseconds=(pl.col("time") * 1000).round())


def timed(**columns):
    return titled(FLIGHT).select(*(c.alias(name) for name, c in columns.items()), pl.exclude("time")).write_csv()


TEXTS = {
    "plain": (CSV,),
    "mark and CRLF": ("\ufeff" + CSV.replace("\n", "\r\n"),),
    "CR": (CSV.replace("\n", "\r"),),
    "UTF-16": (CSV.replace(",", "\t").encode("utf-16"),),
    "code page": (CSV.replace("(deg)", "(°)").encode("cp1252"),),
    "decimal commas": (CSV.replace(",", ";").replace(".", ","),),
    "padded": (CSV.replace(",", " ,   "),),
    "quoted": (titled(FLIGHT).write_csv(quote_style="always"),),
    "preamble": (f"Flight test 7\n# exported by a recorder\n\n{NAMES}\n\n{ROWS}\n# the end\n",),
    "unit row": (f"time,{','.join(UNITS)}\ns,{','.join(UNITS.values())}\n{ROWS}",),
    "cut short": (CSV + "400.0,99.",),
    "order and case": (titled(FLIGHT)[::, ::-1].write_csv().replace("IAS", " ias"),),
    "text discrete": (titled(FLIGHT).with_columns(mode=pl.lit("CRUISE")).write_csv(),),
    "other unit": (titled(FLIGHT.with_columns(pl.col("Alt") * 0.3048)).write_csv().replace("(ft)", "(m)"),),
    "milliseconds": (timed(time_ms=(pl.col("time") * 1000).round().cast(int) + 777),),
    "epoch": (timed(timestamp=pl.col("time") + 1.7e9),),
    "ISO": (timed(time=MOMENT.dt.to_string("%Y-%m-%dT%H:%M:%S%.3fZ")),),
    "date and time": (timed(Date=MOMENT.dt.to_string("%d/%m/%Y"), Time=MOMENT.dt.to_string("%H:%M:%S%.3f")),),
    "time of day": (timed(UTC=MOMENT.dt.to_string("%H:%M:%S%.3f")),),
    "named time": (timed(x=pl.col("time") * 1000), "--time", "x:ms"),
    "no time": (timed(), "--rate", "5"),
}
FILES = {
    "log.csv.gz": lambda path: path.write_bytes(gzip.compress(CSV.encode())),
    "log.parquet": lambda path: titled(FLIGHT).write_parquet(path),
    "log.npz": lambda path: np.savez(path, **{column.name: column.to_numpy() for column in FLIGHT}),
    "log.mat": lambda path: scipy.io.savemat(path, {column.name: column.to_numpy() for column in FLIGHT}),
    "log.xlsx": lambda path: titled(FLIGHT).write_excel(path),
}


class Trickle(io.BytesIO):
    """Gives its bytes as a slow pipe does: first a few at a time, and later in pieces that end anywhere."""

    def read1(self, size=-1):
        return super().read1(37 if self.tell() < 1500 else 4999)


@pytest.fixture(scope="module")
def expected():
    events = small_fleet.detector().score(small_fleet.flight(FLIGHT)).events
    assert events
    return spans(events)


@pytest.mark.parametrize("way", TEXTS)
def test_text(cli, model, expected, way):
    text, *flags = TEXTS[way]
    content = text if isinstance(text, bytes) else text.encode()
    Path("log.csv").write_bytes(content)
    assert cli("score", model, "log.csv", "-o", "out", *flags).status == 0
    assert spans(pl.read_csv("out/events.csv").to_dicts()) == expected
    status, out, _ = cli("watch", model, *flags, stdin=Trickle(content))
    assert status == 0
    assert spans(line for line in map(json.loads, out.splitlines()) if line["event"] == "end") == expected


@pytest.mark.parametrize("name", FILES)
def test_other_formats(cli, model, expected, name):
    FILES[name](Path(name))
    assert cli("score", model, name, "-o", "out").status == 0
    assert spans(pl.read_csv("out/events.csv").to_dicts()) == expected
