"""What belongs to a process of its own, and so is never done for a program that imports jaxfault."""

import contextlib
import gc
import io
import os
import sys
import time
import warnings
from pathlib import Path
from typing import NoReturn

_CACHE_BYTES = 512 << 20
_DAY = 86400


def main() -> NoReturn:
    """The entry point of the `jaxfault` command."""
    scoring = sys.argv[1:2] == ["score"]
    # Importing JAX makes a great many objects and no garbage, and the default would sweep them again and again.
    gc.set_threshold(1_000_000 if scoring else 100_000)
    if scoring:
        # Its own threads fill the cores, on which those of BLAS would only spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        from .app import run

        _keep_compiled_code()
        status = run(sys.argv[1:])
    except KeyboardInterrupt:
        status = 130
    if status > 128:
        # Stopped from outside: wait for no reader thread, and flush nothing into a closed pipe.
        os._exit(status)
    if scoring and "distributed" not in sys.modules:
        # Its files are closed and its threads idle, and taking JAX apart would take as long as scoring a flight.
        with contextlib.suppress(OSError, AttributeError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)
    gc.freeze()
    sys.exit(status)


def _keep_compiled_code() -> None:
    """Turn on JAX's cache of compiled programs, by way of the environment so that JAX need not be imported."""
    # A cache that is damaged or full costs a compilation, and is nothing for the user to act on.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder = _cache_home() / "jaxfault"
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        with contextlib.suppress(OSError):
            prune(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _cache_home() -> Path:
    if os.path.isabs(home := os.environ.get("XDG_CACHE_HOME", "")):
        return Path(home)
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")


def prune(folder: Path, most_bytes: int = _CACHE_BYTES) -> None:
    """Once a day, remove the oldest programs beyond a total size."""
    marker = folder / "pruned"
    if marker.exists() and time.time() - marker.stat().st_mtime < _DAY:
        return
    marker.touch()
    programs = [*folder.glob("*-cache"), *folder.glob("*-traces/*")]
    for status, path in sorted(((path.stat(), path) for path in programs), key=lambda e: -e[0].st_mtime):
        most_bytes -= status.st_size
        if most_bytes < 0:
            path.unlink()
