import json
import sys
from pathlib import Path

import polars as pl
import pytest
import small_fleet
from small_fleet import END, ONSET, SENSORS, table, titled

import jaxfault as jf
from jaxfault._cli.app import _COMMANDS

PAPER = ("--method", "paper", "--gain", "0.1", "--window", "4", "--delays", "0")


@pytest.mark.parametrize("command", [each.__name__ for each in _COMMANDS])
def test_help_has_an_example(cli, command):
    status, out, _ = cli(command, "--help")
    assert status == 0
    assert f"jaxfault {command} " in out.partition("Example:")[2]


def test_version(cli):
    assert cli("--version") == (0, f"jaxfault {jf.__version__}\n", "")


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("scroe", 2, "scroe"),
        ("fit logs", 2, "--output"),
        ("fit logs -o m --gain high", 2, "--gain"),
        ("fit logs -o m --delays 3x4", 2, "--delays"),
        ("fit logs -o m --window -1", 2, "window"),
        ("fit logs -o m --method paper --false-alarms-per-hour 1", 2, "budget"),
        ("fit logs -o logs", 2, "is a folder"),
        ("fit -o logs/b.csv logs/a.parquet", 2, "not overwritten"),
        ("fit logs -o logs/b.csv/m", 1, "cannot be written"),
        ("fit logs -o m --sensor IAZ", 1, "'IAS'"),
        ("fit nothing.csv -o m", 1, "no model was written"),
        ("score MODEL logs -o out --rate 0", 2, "--rate"),
        ("score logs/b.csv logs -o out", 1, "not a jaxfault model"),
        ("score MODEL logs/*.ulg -o out", 1, "no flight log matches"),
        ("score MODEL logs -o logs/b.csv", 1, "cannot be written"),
        ("score MODEL logs -o out --labels nothing.csv", 1, "nothing.csv"),
        ("inspect logs", 1, "Name a file"),
        ("inspect [/bold].jaxfault", 1, "[/bold].jaxfault"),
        ("simulate jet -n 0 -o out", 2, "-n"),
        ("simulate jet --fault rust -o out", 2, "rust"),
        ("simulate jet --turbulence wild -o out", 2, "wild"),
        ("simulate goman-khrabrov --altitude 100 -o out", 2, "--altitude"),
    ],
)
def test_a_mistake_gets_its_cause_and_loses_nothing(cli, model, logs, line, status, said):
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    ran = cli(*(model if word == "MODEL" else word for word in line.split()))
    assert (ran.status, ran.out) == (status, "")
    assert said in ran.err
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_fit_names_what_it_could_not_read_and_uses_the_rest(cli):
    Path("healthy").mkdir()
    for seed in range(4):
        text = titled(table(seed)).write_csv()
        Path(f"healthy/h{seed}.csv").write_text(text + "400.0,99.1" * (seed == 2))
    Path("healthy/broken.parquet").write_bytes(b"PAR1 and no more")
    status, out, err = cli("fit", "healthy", "-o", "m", "--sensor", "ias", "--sensor", SENSORS[1], *PAPER)
    assert status == 1
    assert "error: healthy/broken.parquet" in err
    assert "note: h2: The last line is cut short" in err
    assert "fitted on 4 flights" in out
    assert "V(IAS) <=" in out
    faulty = small_fleet.flight(table(11, "IAS"))
    assert jf.load("m").score(faulty).events == small_fleet.detector().score(faulty).events


def test_score_writes_its_tables_and_tells_the_events(cli, model, logs):
    status, out, err = cli("score", model, logs, "-o", "out")
    assert (status, err) == (0, "")
    assert Path("out/events.csv").read_text().startswith("flight,sensor,start,end,onset,open")
    assert Path("out/flights.csv").read_text().startswith("flight,status,judged,message,path")
    events = pl.read_csv("out/events.csv").filter(pl.col("start").is_between(ONSET, ONSET + 10))
    assert {("b", "IAS"), ("june/c", "'=[bold]Pitch")} <= set(events["flight", "sensor"].rows())
    assert pl.read_csv("out/flights.csv")["path"].to_list() == ["logs/a.parquet", "logs/b.csv", "logs/june/c.parquet"]
    assert "june/c: =[bold]Pitch " in out
    assert "3 already scored" in cli("score", model, logs, "-o", "out").out


def test_faults_fail_only_when_asked_and_a_bad_input_wins(cli, model, logs):
    assert cli("score", model, logs, "-o", "out", "--fail-on-fault").status == 3
    status, _, err = cli("score", model, logs, "gone.csv", "-o", "out", "--fail-on-fault")
    assert status == 1
    assert "error: gone.csv: there is no such file" in err
    titled(table(10, seconds=2)).write_csv("brief.csv")
    status, _, err = cli("score", model, "brief.csv", "-o", "out", "--fail-on-fault")
    assert status == 0
    assert "warning: brief: No sensor could be judged" in err


def test_score_keeps_what_the_reader_lost_even_from_an_earlier_run(cli, model):
    Path("cut.csv").write_text(titled(table(10)).write_csv() + "400.0,99.1")
    for _ in range(2):
        assert "note: cut: The last line is cut short" in cli("score", model, "cut.csv", "-o", "out").err
        assert "cut short" in pl.read_csv("out/flights.csv")["notes"].item()


def test_a_flight_named_like_a_formula_stays_text_and_its_events_serve_as_labels(cli, model):
    titled(table(12, SENSORS[1])).write_csv("=1+1.csv")
    assert cli("score", model, "=1+1.csv", "-o", "out").status == 0
    assert pl.read_csv("out/flights.csv")["flight", "path"].row(0) == ("'=1+1", "'=1+1.csv")
    events = pl.read_csv("out/events.csv")
    assert set(events["flight"]) == {"'=1+1"}
    out = cli("score", model, "=1+1.csv", "-o", "again", "--labels", "out/events.csv").out
    assert f"found {events.height} of {events.height} " in out
    assert "0.00 false alarms" in out
    status, _, err = cli("score", model, "=1+1.csv", "-o", "out", "--labels", "out/events.csv")
    assert status == 1
    assert "overwrite these labels" in err


def test_score_compares_with_labels(cli, model, logs):
    Path("truth.csv").write_text(f"flight,sensor,onset,end\nb,IAS,{ONSET},{END}\nother,IAS,1,2\n")
    status, out, err = cli("score", model, logs, "-o", "out", "--labels", "truth.csv")
    assert status == 0
    assert "found 1 of 1 labelled fault" in out
    assert "not given: other" in err
    assert pl.read_csv("out/evaluation.csv")["found"].to_list() == [0, 0, 1, 0, 0, 0]


def test_progress_goes_to_a_terminal_and_leaves_the_result_alone(cli, model, logs, monkeypatch):
    plain = cli("score", model, logs, "-o", "out")
    Path("out/.score-journal").unlink()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown = cli("score", model, logs, "-o", "out")
    assert shown.out == plain.out
    assert "Scoring" in shown.err


def test_inspect_a_log(cli):
    Path("log.csv").write_text(
        "time;[red]a\x1b[2J (kt);b\n" + "".join(f"{i};{i},5;{i % 3 or -999}\n" for i in range(30))
    )
    log = json.loads(cli("inspect", "log.csv", "--json", "--missing", "b=-999").out)
    assert log["duration_s"] == 29
    assert [[c[key] for key in ("unit", "rate_hz", "samples", "min", "max")] for c in log["channels"]] == [
        ["kt", 1, 30, 0.5, 29.5],
        ["", 1, 20, 1, 2],
    ]
    out = cli("inspect", "log.csv").out
    assert r"[red]a\x1b[2J" in out
    assert "decimal commas" in out
    assert "--missing b=-999" in out


def test_inspect_a_model_whatever_it_is_called(cli, model):
    Path("model.bin").write_bytes(model.read_bytes())
    assert cli("inspect", "model.bin").out == f"{small_fleet.detector()!r}\n"
    about = json.loads(cli("inspect", model, "--json").out)
    assert (about["method"], tuple(about["sensors"]), about["rate_hz"]) == ("paper", SENSORS, small_fleet.RATE)
    assert {c["name"]: c["unit"] for c in about["channels"]} == small_fleet.UNITS


def test_simulate_writes_flights_and_labels(cli):
    line = ("simulate", "goman-khrabrov", "--duration", 100, "--amplitude", 0.1, "-o", "sim")
    assert cli(*line, "-n", 2, "--fault", "drift").status == 0
    labels = pl.read_csv("sim/labels.csv")
    assert labels["sensor", "kind"].rows() == [("CL", "drift")] * 2
    assert labels["onset"].is_between(25, 75).all()
    alpha = jf.read(f"sim/{labels['flight'][1]}.parquet")["alpha"]
    assert (alpha.unit, len(alpha.time)) == ("rad", 500)
    assert abs(alpha.values - 0.25).max() == pytest.approx(0.1, rel=0.01)
    assert "1 older flight" in cli(*line).err
    assert pl.read_csv("sim/labels.csv").is_empty()


@pytest.mark.slow
def test_demo_shows_what_it_found_beside_the_truth(cli):
    status, out, err = cli("demo")
    assert (status, err) == (0, "")
    assert "pitot-ice from 4:05" in out
    assert "pitot: tas, cas and mach read 2" in out
    events = pl.read_csv("demo/events.csv")
    iced = events.filter(flight="jet-0000")
    assert {"cas", "tas", "mach"} <= set(iced["sensor"]) <= {"cas", "tas", "mach", "sat"}
    assert iced.select("incident", "part").unique().rows() == [(1, "pitot")]
    assert iced["start"].min() == pytest.approx(255, abs=10)
    assert events.filter(flight="jet-0004")["sensor"].to_list() == ["alpha"]
    detector, jet = jf.load("demo/jet.jaxfault"), jf.sim.Jet(instruments=jf.sim.Instruments())
    assert detector.parts["pitot"] == ("cas", "tas", "mach", "sat")
    # `sat` shows the ice first, and is in another part too.
    others = detector.score([flight for flight, _ in jf.sim.fleet(jet, 8, seed=5, fault="pitot-ice")])
    assert [[each.part for each in result.incidents] for result in others] == [["pitot"]] * 8


def test_a_channel_that_many_flights_lack_is_named_once(cli, tmp_path):
    (tmp_path / "logs").mkdir()
    for seed in range(5):
        table = small_fleet.table(seed).drop(small_fleet.SENSORS[1])
        # One flight has something else to remark on as well.
        table.gather_every(1 if seed else 2).write_parquet(tmp_path / "logs" / f"{seed}.parquet")
    ran = cli("score", Path(__file__).parents[1] / "models" / "bank-2.jaxfault", "logs", "-o", "out")
    [line] = [line for line in ran.err.splitlines() if "Pitch" in line]
    assert line.startswith("warning: 0, 1 and 3 more: The channel '=[bold]Pitch' is missing.")
    assert line.count("Pitch") == 1


def test_no_tune_leaves_the_network_out(cli, logs, monkeypatch):
    asked, fitted = [], small_fleet.detector()
    monkeypatch.setattr("jaxfault._fit.fit.fit", lambda _, **given: asked.append(given) or fitted)
    for flags in ([], ["--no-tune"], ["--tune"]):
        assert cli("fit", logs, *flags, "-o", "m.jaxfault").status == 0
    methods = [(given["method"], given["tune"]) for given in asked]
    assert methods == [("bank", False), (jf.Bank(network=False), False), ("bank", True)]
