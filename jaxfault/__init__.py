"""Find which sensor failed, and when, in flight logs."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import faults, sim
    from ._campaign.fleet import score_files
    from ._campaign.sweep.result import Sweep
    from ._campaign.sweep.run import sweep
    from ._core.covariance import moving_covariance
    from ._core.dmdc import LinearModel, dmd, dmdc
    from ._core.observer import Observer
    from ._detect.detector import Detector, load
    from ._detect.evaluate import Evaluation, evaluate
    from ._detect.events import Event
    from ._detect.fit import fit
    from ._detect.result import Result
    from ._detect.stream import Alert, Stream
    from ._detect.tune import tune
    from ._errors import InputError
    from ._flight import Channel, Flight
    from ._io import read
    from ._report.plot import plot

# Each name is imported on first use, so that `import jaxfault` does not import JAX.
_MODULES = {
    "Alert": "_detect.stream",
    "Channel": "_flight",
    "Detector": "_detect.detector",
    "Evaluation": "_detect.evaluate",
    "Event": "_detect.events",
    "Flight": "_flight",
    "InputError": "_errors",
    "LinearModel": "_core.dmdc",
    "Observer": "_core.observer",
    "Result": "_detect.result",
    "Stream": "_detect.stream",
    "Sweep": "_campaign.sweep.result",
    "dmd": "_core.dmdc",
    "dmdc": "_core.dmdc",
    "evaluate": "_detect.evaluate",
    "fit": "_detect.fit",
    "load": "_detect.detector",
    "moving_covariance": "_core.covariance",
    "plot": "_report.plot",
    "read": "_io",
    "score_files": "_campaign.fleet",
    "sweep": "_campaign.sweep.run",
    "tune": "_detect.tune",
}

__all__ = [
    "Alert",
    "Channel",
    "Detector",
    "Evaluation",
    "Event",
    "Flight",
    "InputError",
    "LinearModel",
    "Observer",
    "Result",
    "Stream",
    "Sweep",
    "dmd",
    "dmdc",
    "evaluate",
    "faults",
    "fit",
    "load",
    "moving_covariance",
    "plot",
    "read",
    "score_files",
    "sim",
    "sweep",
    "tune",
]


def __getattr__(name: str) -> Any:
    if name in ("faults", "sim"):
        return importlib.import_module(f".{name}", __name__)
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
