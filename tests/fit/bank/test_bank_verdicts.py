"""What the default detector says about flights that it has not seen."""

import dataclasses
import math

import equinox as eqx
import numpy as np
import pytest
import rig
from rig import changed

import jaxfault as jf
from jaxfault import faults
from jaxfault._monitor import monitor
from jaxfault._monitor.stages import Chunk


def blamed(result):
    return [event.sensor for event in result.events]


def test_healthy_flights_with_taxiing_wrapping_angles_and_a_quiet_thermometer_raise_hardly_any_alarm(detector):
    flights = [rig.flight(seed) for seed in range(20, 30)]
    results, wraps = detector.score(flights), 0
    assert sum(len(result.events) for result in results) <= 2
    for flight, result in zip(flights, results, strict=True):
        crossings = np.flatnonzero(np.abs(np.diff(flight["heading"].values)) > 300)
        wraps += len(crossings)
        assert "outside" not in blamed(result)
        assert not any(0 <= event.start - crossing < 10 for event in result.events for crossing in crossings)
    assert wraps > 10
    assert min(result.judged for result in results) > 0.98


@pytest.mark.parametrize(
    ("fault", "size"),
    [
        (faults.Bias(-10.0), -10),
        (faults.Noise(4.0), 4),
        (faults.Oscillation(8.0, period=30.0), 8),
        (faults.Drift(0.05), 15),
        (faults.Stuck(1.0), None),
    ],
    ids=lambda each: getattr(each, "kind", ""),
)
def test_one_fault_is_one_event_that_says_what_and_when(detector, fault, size):
    [event] = detector.score(rig.flight(20, [("speed", fault, 700, 1000)])).events
    assert (event.sensor, event.kind, event.unit, event.open) == ("speed", fault.kind, "kt", False)
    assert 700 <= event.start < 700 + (90 if fault.kind == "drift" else 15)
    assert event.onset == pytest.approx(700, abs=30 if fault.kind == "drift" else 4)
    assert 990 < event.end < 1060
    assert event.confidence > 0.8
    assert size is None or event.size == pytest.approx(size, rel=0.25)


def test_the_estimate_is_what_the_sensor_should_have_read(detector):
    trace = detector.score(rig.flight(20, [("speed", faults.Bias(10.0), 700, 1000)])).trace("speed")[720:990]
    truth = rig.flight(20)["speed"].values[720:990]
    assert np.abs(trace["estimate"].to_numpy() - truth).mean() < 0.6
    assert np.abs(trace["reading"].to_numpy() - truth).mean() == pytest.approx(10, abs=0.01)


@pytest.mark.parametrize("fault", [faults.Bias(12.0), faults.Drift(0.06), faults.Noise(5.0)], ids=lambda f: f.kind)
def test_a_sensor_is_not_blamed_for_its_sibling(detector, fault):
    """The paper's flight 19, with a sibling that is monitored and with one that is not."""
    assert blamed(detector.score(rig.flight(21, [("speed twin", fault, 600, 1100)]))) == ["speed twin"]
    tenth = type(fault)(fault.size / 8)
    assert blamed(detector.score(rig.flight(21, [("fuel flow", tenth, 600, 1100)]))) == []


@pytest.mark.slow
def test_a_drift_between_two_lone_twins_names_both(fitted_once):
    def twins(seed):
        table = rig.columns(seed)
        return jf.Flight({name: table[name] for name in ("time", "speed", "speed twin")})

    detector = fitted_once("twins", lambda: jf.fit([twins(seed) for seed in range(4)]))
    for seed, rate in enumerate([0.02, -0.05, 0.005], 20):
        event = detector.score(faults.inject(twins(seed), "speed", faults.Drift(rate), 600, 1200)).events[0]
        assert {event.sensor, event.alternative} == {"speed", "speed twin"}
    [event] = detector.score(faults.inject(twins(20), "speed", faults.Stuck(1.0), 600, 1200)).events
    assert (event.sensor, event.alternative) == ("speed", None)


def test_a_fault_is_found_while_the_mode_flag_is_off(detector):
    """The paper's flight 16. In training, the labelled fault came only with the flag on."""
    assert blamed(detector.score(rig.flight(22, [("speed", faults.Bias(15.0), 800, 1800)], flag=False))) == ["speed"]


def test_two_faults_at_once_are_both_found(detector):
    both = [("speed", faults.Bias(12.0), 700, 1100), ("thrust", faults.Bias(-8.0), 700, 1100)]
    events = detector.score(rig.flight(23, both)).events
    assert sorted(event.sensor for event in events) == ["speed", "thrust"]
    assert all(event.start < 760 for event in events)


@pytest.mark.parametrize("first", [faults.Bias(15.0), faults.Dropout(1.0, fill=math.nan)], ids=["faulty", "missing"])
def test_the_others_are_still_judged_without_a_lost_sensor(detector, first):
    result = detector.score(
        rig.flight(24, [("speed twin", first, 400, 1800), ("speed", faults.Bias(-14.0), 1000, 1300)])
    )
    [event] = [event for event in result.events if event.sensor != "speed twin"]
    assert event.sensor == "speed"
    assert 1000 <= event.start < 1060


def test_an_absent_channel_is_named_and_never_reported_healthy(detector):
    table = rig.columns(20)
    table["speed twinn"] = table.pop("speed twin")
    result = detector.score(jf.Flight(table))
    assert (result.status, result.events) == ("unjudged", [])
    assert "'speed twin' is missing" in result.message
    assert "'speed twinn'" in result.message
    assert result.judged == pytest.approx(5 / 6, abs=0.02)


def test_a_sensor_that_is_faulty_from_the_first_sample_stays_flagged_for_hours(detector):
    flight = rig.flight(25, [("thrust", faults.Bias(10.0), 0, math.inf)], seconds=3 * 3600)
    [event] = [event for event in detector.score(flight).events if event.sensor == "thrust"]
    assert event.start < 180
    assert (event.open, event.end) == (True, flight.duration)


def test_a_flagged_sensor_stays_flagged_while_it_is_plainly_off_whatever_the_classifier_says(detector):
    """As when a loose generator happens to agree with the wrong reading. Here the classifier gives up at 640 s."""

    @eqx.filter_jit
    def advance(stages, state, values, lower):
        soothed = dataclasses.replace(stages, classifier=lambda features: stages.classifier(features) - lower)
        return monitor.step(soothed, state, Chunk(values, None))

    for end, flagged in ((math.inf, True), (700, False)):
        values = detector.prepare(rig.flight(27, [("speed", faults.Bias(10.0), 400, end)])).values
        state, _ = advance(detector.monitor, monitor.start(detector.monitor), values[:, :640], np.array(0, "f4"))
        _, scores = advance(detector.monitor, state, values[:, 640:1280], np.array(50, "f4"))
        alarm = scores.alarm[detector.sensors.index("speed")]
        assert alarm[:60].all()
        assert (alarm[160:] == flagged).all()


def test_a_biased_compass_is_found_across_north(detector):
    result = detector.score(changed(26, heading=lambda x, t: (x + 40 * ((t >= 600) & (t < 1200))) % 360))
    [event] = result.events
    assert (event.sensor, event.size) == ("heading", pytest.approx(40, abs=6))


@pytest.mark.parametrize("channel", ["speed", "ground_speed"])
@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_scores_recover_from_a_gap_and_earlier_ones_are_untouched(detector, channel, value):
    before = detector.score(rig.flight(20)).trace("speed")
    result = detector.score(changed(20, **{channel: lambda x, t: np.where((t == 500) | (abs(t - 800) < 60), value, x)}))
    after = result.trace("speed")
    assert [event.kind for event in result.events] == ["silence"] * (channel == "speed")
    np.testing.assert_allclose(after["score"][:500], before["score"][:500], atol=1e-4)
    assert after["score"][900:].null_count() == 0
    assert np.abs(after["score"][1300:] - before["score"][1300:]).mean() < 0.3
    assert (after["score"][750:850].null_count() == 100) == (channel == "speed")


def test_a_flight_scores_the_same_alone_in_a_batch_cut_short_and_live(detector):
    flight = rig.flight(28, [("climb", faults.Bias(300.0), 500, 800), ("speed", faults.Noise(4.0), 1200, 1800)])
    alone = detector.score(flight)
    assert (blamed(alone)[0], blamed(alone)[-1]) == ("climb", "speed")
    assert detector.score([rig.flight(20, seconds=700), flight])[1].events == alone.events
    table = flight.to_frame()
    short = detector.score(jf.Flight(table[: int(alone.events[0].start) + 1]))
    assert [event.start for event in short.events] == [alone.events[0].start]
    np.testing.assert_allclose(
        short.trace("climb")["score"], alone.trace("climb")["score"][: short.trace("climb").height], atol=1e-4
    )
    stream = detector.stream(name=flight.name)
    for piece in table.iter_slices(37):
        stream.push(piece)
    stream.close()
    assert stream.events == alone.events


def test_epoch_times_other_units_and_another_rate_give_the_same_event(detector):
    table = rig.flight(20, [("speed", faults.Bias(-10.0), 700, 1000)]).to_frame()
    columns = {name: table[name].to_numpy() for name in table.columns}
    [usual] = detector.score(jf.Flight(columns)).events
    assert detector.score(jf.Flight(columns | {"time": columns["time"] + 1.7e9})).events == [usual]
    metric = jf.Flight(columns | {"speed": columns["speed"] * 1852 / 3600}, units={"speed": "m/s"})
    faster = jf.Flight({name: np.repeat(x, 4) for name, x in columns.items()} | {"time": np.arange(7200) / 4})
    slower = jf.Flight({name: x[::2] for name, x in columns.items()})
    for result in detector.score([metric, faster, slower]):
        event, *others = result.events
        assert (event.sensor, event.start) == ("speed", pytest.approx(usual.start, abs=6))
        warned = "more slowly than in training" in result.message
        assert warned == (result.flight is slower)
        assert len(others) <= warned
    with pytest.raises(jf.InputError, match=r"'speed' is in 'ft'.*model's 'kt'"):
        detector.score(jf.Flight(columns, units={"speed": "ft"}))


def test_fitting_says_what_it_left_out_what_looked_faulty_and_what_it_cannot_vouch_for(detector):
    text = " ".join(str(detector).split())
    for reason, name in {
        "discrete": "mode",
        "constant": "serial",
        "clock": "clock",
        "counter": "fuel used",
        "too sparse": "ice",
    }.items():
        assert f"Left out ({reason}): {name}" in text
    [suspect] = [warning for warning in detector.warnings if "looks faulty" in warning]
    assert "flight 5 looks faulty: thrust from 15:" in suspect
    assert "too little to vouch for 0.3 false alarms" in text


def test_features_have_a_row_per_verdict_and_show_the_fault(detector):
    table = detector.features(rig.flight(20, [("speed", faults.Noise(4.0), 700, 1000)]))
    covariance = table["speed: step variance (long)"].to_numpy()
    assert table.height == rig.SECONDS
    assert covariance[740:1000].min() > 5 * covariance[200:700].max()
