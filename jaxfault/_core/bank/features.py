"""The features that the trees read. Each is a measurement, or the ratio of two."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .experts import pick
from .terms import settle

# The innovations: of the step, of the medium observer, and of the level less a recent, a long-run and no offset.
INNOVATIONS = ("step", "medium", "near", "far", "level")
# Series that are averaged over each window. A "sure" innovation is the part that no expert speaks against.
SERIES = (
    *("V step", "V medium", "mean near", "mean far", "mean level"),
    *("V sure step", "V sure medium", "mean sure near", "mean sure far", "mean sure level"),
    *("judged", "V near", "error", "moved", "due", "followed", "restless", "discord"),
    *("swung", "swing due", "swing followed", "jump", "step", "V jitter"),
)
WINDOWS = ("now", "short", "middle", "long")
# Signs of trouble that are also looked for in the signal's inputs, and in all other signals.
SIGNS = ("V sure step short", "V sure medium short", "mean sure near short", "beyond training", "restless now")
MEASUREMENTS = (
    *(f"{series} {window}" for series in SERIES for window in WINDOWS),
    *("still ticks", "still surprise", "still due"),
    *("beyond training", "step error", "step discord", "patience", "one", "estimate off centre", "medium discord"),
    *(f"expected {name} error" for name in INNOVATIONS),
    *(f"usual {name} error" for name in ("step", "medium", "level", "near")),
    *(f"{sign} of inputs" for sign in SIGNS),
    *(f"{sign} of others" for sign in SIGNS),
)

_PLAIN = (
    *(f"V {name} {window}" for name in ("step", "sure step", "medium", "sure medium") for window in WINDOWS),
    *(f"mean {name} {window}" for name in ("near", "sure near", "far", "level") for window in ("short", "middle")),
    *("mean sure near now", "mean near long", "V near long", "mean sure far middle", "mean sure level middle"),
    *("error short", "step error", "due middle", "restless now", "restless middle", "restless long"),
    *("still ticks", "still surprise", "still due", "step discord", "discord middle", "beyond training"),
    *(
        "V jitter middle",
        "V jitter long",
        "jump long",
        "estimate off centre",
        "medium discord",
        "swing due short",
        "swing due long",
    ),
    *(f"expected {name} error" for name in ("step", "medium", "near", "level")),
    *(f"{sign} of {whom}" for sign in SIGNS for whom in ("inputs", "others")),
)
# Numerator, denominator, and what is added to both so that two small values give about 1.
_RATIOS = (
    *((f"moved {window}", f"due {window}", 0.02) for window in WINDOWS[1:]),
    ("followed middle", "due middle", 0.5),
    *((f"swung {window}", f"swing due {window}", 0.5) for window in ("short", "long")),
    ("swing followed short", "swing due short", 1.0),
    ("V step short", "V step long", 0.1),
    ("V medium short", "V medium long", 0.1),
    ("mean near short", "mean near long", 0.5),
    ("V jitter long", "V step long", 0.1),
    ("V medium long", "V step long", 0.1),
    ("still ticks", "patience", 0.0),
    ("jump long", "mean near short", 0.05),
    *((f"expected {name} error", f"usual {name} error", 0.0) for name in ("step", "medium", "near", "level")),
    *((sign, f"{sign} of inputs", 1.0) for sign in SIGNS[:3]),
)
NAMES = (*_PLAIN, *(f"{top} / {bottom}" for top, bottom, _ in _RATIOS))
# Features that measure how wrong a signal is. The trees get them as multiples of what is rare for that signal.
ERRORS = tuple(
    name
    for name in _PLAIN
    if name.startswith(("V ", "mean ", "error", "step error", "jump", "still surprise", "still due"))
    and " of " not in name
)


_WORDS = {
    "mean": "mean of the",
    "V": "covariance of the",
    "sure": "undisputed",
    "step": "step's",
    "medium": "swing's",
    "near": "recent level's",
    "far": "settled level's",
    "level": "level's",
}


def in_words(name: str) -> str:
    """A feature's name, spelled out for a reader."""

    def spelled(part: str) -> str:
        part, _, whose = part.partition(" of ")
        *words, window = part.split()
        if window not in WINDOWS:
            return f"{part} of the {whose}" if whose else part
        if words[0] in ("V", "mean") and words[-1] in _WORDS:
            words = [*(_WORDS[word] for word in words), "error"]
        when = "now" if window == "now" else f"{window} window"
        return f"{' '.join(words)} ({when}{f', in the {whose}' if whose else ''})"

    return " against ".join(map(spelled, name.split(" / ")))


def features(measurements: Float[Array, "measurement signal tick"]) -> Float[Array, "feature signal tick"]:
    # Rows that are picked on their own are copied whole. Picked inside the arithmetic, they would go value by value.
    tops, bottoms, floors = zip(*_RATIOS, strict=True)
    index = np.array([MEASUREMENTS.index(name) for name in (*_PLAIN, *tops, *bottoms)], np.int32)
    picked = settle(pick(measurements, index))
    plain, top, bottom = jnp.split(picked, [len(_PLAIN), len(NAMES)])
    floor = np.array(floors, np.float32)[:, None, None]
    ratios = settle((jnp.abs(top) + floor) / (jnp.abs(bottom) + floor))
    return settle(jnp.abs(jnp.concatenate([plain, ratios])))
