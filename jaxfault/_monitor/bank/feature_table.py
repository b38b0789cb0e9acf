"""What the classifier reads, as tables. A feature is a measurement or the ratio of two.

factors --product--> series --moving mean--> measurements --ratio--> features
"""

from typing import NamedTuple

# The residuals: of the step, of the medium band, and of the level less a recent, a long-run and no offset.
BANDS = ("step", "swing", "shift", "drift", "bias")
# All are in spreads, but for the last four.
FACTORS = (
    *(f"consistent {band}" for band in BANDS),
    *("step", "actual swing", "predicted swing", "jitter"),
    *("one", "novelty", "excess activity", "unlikely stillness"),
)
WINDOWS = NOW, SHORT, MIDDLE, LONG, LASTING = ("now", "short", "middle", "long", "lasting")


class Series(NamedTuple):
    """The product of two factors. One that rests on a channel's changes counts only while the channel is warm."""

    first: str
    second: str
    of_changes: bool


def _of_changes(factor: str) -> bool:
    return not any(band in factor for band in (*BANDS[2:], "novelty"))


SERIES = {
    "compared": Series("one", "one", of_changes=False),
    "changes compared": Series("one", "one", of_changes=True),
    **{name: Series(name, "one", _of_changes(name)) for name in FACTORS},
    **{f"{name} variance": Series(name, name, _of_changes(name)) for name in FACTORS},
    "swing followed": Series("actual swing", "predicted swing", of_changes=True),
}
# The measurements that need no window.
INSTANT = (
    *(f"{band} spread" for band in BANDS),
    *("ticks still", "estimate", "one", "patience", "usual step spread", "usual bias spread"),
)


def _over(series: str, *windows: str) -> list[str]:
    return [f"{series} ({window})" for window in windows]


# These measure how wrong a signal is. The classifier gets them scaled by what is rare for each check.
ERRORS = (
    *_over("step variance", SHORT, LONG),
    *_over("consistent step variance", NOW, SHORT, MIDDLE),
    *_over("consistent swing variance", SHORT, MIDDLE),
    *_over("consistent shift", NOW, SHORT, LONG),
    *_over("consistent drift", SHORT),
    *_over("consistent bias", MIDDLE, LONG, LASTING),
    *_over("jitter variance", MIDDLE, LASTING),
    *_over("unlikely stillness", SHORT),
)
# These keep their sign; the rest lose it, since a fault may go either way.
SIGNED = (*_over("excess activity", MIDDLE, LASTING), *_over("novelty", MIDDLE), "estimate")
_PLAIN = (*ERRORS, *SIGNED, *_over("predicted swing variance", LONG), "step spread", "bias spread")


class Ratio(NamedTuple):
    """`floor` is added to both measurements, so that two small ones give about 1."""

    top: str
    bottom: str
    floor: float


FEATURES = {name: Ratio(name, "one", 0.0) for name in _PLAIN} | {
    "actual against predicted swing": Ratio(
        "actual swing variance (lasting)", "predicted swing variance (lasting)", 0.5
    ),
    "share of swing followed": Ratio("swing followed (lasting)", "predicted swing variance (lasting)", 0.5),
    "rise of shift": Ratio("consistent shift (short)", "consistent shift (long)", 0.5),
    "rise of bias": Ratio("consistent bias (middle)", "consistent bias (lasting)", 0.5),
    "jitter against step variance": Ratio("jitter variance (middle)", "step variance (middle)", 0.1),
    "stillness against training": Ratio("ticks still", "patience", 0.0),
    "step spread against usual": Ratio("step spread", "usual step spread", 0.0),
    "bias spread against usual": Ratio("bias spread", "usual bias spread", 0.0),
}
NAMES = tuple(FEATURES)

_READ = {name for ratio in FEATURES.values() for name in ratio[:2]}
# The moving means, as their series and window: first the counts, and then those that are read.
MEANS = (
    *((count, window) for window in WINDOWS for count in ("compared", "changes compared")),
    *((series, window) for window in WINDOWS for series in SERIES if f"{series} ({window})" in _READ),
)
MEASUREMENTS = (*(f"{series} ({window})" for series, window in MEANS), *INSTANT)
