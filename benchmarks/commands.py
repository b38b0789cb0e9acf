"""Time whole commands with the default detector, against those of an earlier release.

python benchmarks/commands.py FLEET [--sensor IAS] [--against COMMIT] [--json]

FLEET is a folder of recorded flights. The first seven, by name, are fitted on and the rest are scored and swept. The
earlier release is unpacked from git and runs on the same libraries. Each time is that of a whole process: the first run
has no compiled code, and the others, of which the best counts, take turns.
"""

import argparse
import contextlib
import io
import itertools
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
FIRST_RELEASE, TRAINING, SCORED, BUSY = "428a1d5", 7, 240, 2
COMMANDS = ("fit", "busy_fit", "score", "sweep")


class Release:
    """One version of the package, with a model and compiled code of its own."""

    def __init__(self, source, folder):
        self.model, self.out, self.cache = (folder / name for name in ("model.jaxfault", "out", "cache"))
        folder.mkdir(exist_ok=True)
        # An installed package has its bytecode, so no process should be made to compile JAX's source again.
        self.environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
        self.environment |= {"PYTHONPATH": str(source), "JAX_COMPILATION_CACHE_DIR": str(self.cache)}

    def run(self, *words):
        shutil.rmtree(self.out, ignore_errors=True)
        done = subprocess.run([sys.executable, "-P", *words], env=self.environment, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        return done.stdout

    def seconds(self, words):
        began = time.perf_counter()
        self.run("-m", "jaxfault", *words)
        return time.perf_counter() - began

    def device_share(self, words):
        return float(self.run(Path(__file__).with_name("on_device.py"), *words).split()[-1])


def unpacked(commit, folder):
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit, "jaxfault"], capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


@contextlib.contextmanager
def busy(count):
    spinning = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for process in spinning:
            process.kill()
            process.wait()


def measure(options, folder):
    flights = sorted(path.absolute() for path in options.fleet.iterdir() if path.suffix in (".parquet", ".csv"))
    training, rest, many = flights[:TRAINING], flights[TRAINING:], folder / "many"
    many.mkdir()
    for number, path in zip(range(SCORED), itertools.cycle(rest)):
        (many / f"{number:03}{path.suffix}").symlink_to(path)
    releases = {
        "earlier": Release(unpacked(options.against, folder / "source"), folder / "earlier"),
        "present": Release(ROOT, folder / "present"),
    }

    def words(command, release):
        return {
            "fit": ["fit", *training, "-o", release.model],
            "score": ["score", release.model, many, "-o", release.out],
            "sweep": ["sweep", release.model, *rest, "--sensor", options.sensor, "--steps", "4", "-o", release.out],
        }[command.removeprefix("busy_")]

    for command in dict.fromkeys(["fit", *options.commands]):
        loaded = command == "busy_fit"
        with busy(BUSY * loaded):
            turns = range(1 if loaded else 1 + options.repeats)
            runs = [{name: each.seconds(words(command, each)) for name, each in releases.items()} for _ in turns]
        figures = {f"{name}_s": min(run[name] for run in runs[1:] or runs) for name in releases}
        figures["times_as_fast"] = figures["earlier_s"] / figures["present_s"]
        if not loaded:
            figures |= {f"{name}_first_s": seconds for name, seconds in runs[0].items()}
            figures["device_share"] = releases["present"].device_share(words(command, releases["present"]))
        yield {"command": command} | figures


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("fleet", type=Path)
    parser.add_argument("--sensor", default="IAS", help="the one to sweep")
    parser.add_argument("--against", default=FIRST_RELEASE, help="the commit of the earlier release")
    parser.add_argument("--commands", nargs="+", choices=COMMANDS, default=COMMANDS)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for figures in measure(options, Path(scratch)):
            line = "{command:9} earlier {earlier_s:5.1f} s, present {present_s:5.1f} s: {times_as_fast:.2f} × as fast"
            if "device_share" in figures:
                line += (
                    "; first runs {earlier_first_s:.1f} s and {present_first_s:.1f} s; {device_share:.0%} on the device"
                )
            print(json.dumps(figures) if options.json else line.format(**figures), flush=True)


if __name__ == "__main__":
    main()
