"""Run a command, and print the share of its processor time that is spent in compiled JAX. It needs Linux.

python benchmarks/on_device.py score MODEL FLIGHTS -o FOLDER

That share is what a GPU could take over. A program's first call, which traces it, counts as the host's.
"""

import os
import sys
import time
from pathlib import Path

import equinox as eqx
import jax

from jaxfault._cli.app import run
from jaxfault._execute import on_cpu

SECONDS = []
# The places of the processor times in a thread's `stat`, after its name.
USER, SYSTEM = 11, 12


def timing(make):
    def make_timed(*given, **options):
        program, calls = make(*given, **options), []

        def timed(*arguments):
            began = time.thread_time()
            result = jax.block_until_ready(program(*arguments))
            SECONDS.append((time.thread_time() - began) * bool(calls))
            calls[:] = [True]
            return result

        return timed if "cpu" in options or "compiler_options" in options else program

    return make_timed


def in_xlas_threads():
    threads = (each for each in Path("/proc/self/task").iterdir() if (each / "comm").read_text().startswith("tf_"))
    stats = ((each / "stat").read_text().rpartition(")")[2].split() for each in threads)
    return sum(int(stat[USER]) + int(stat[SYSTEM]) for stat in stats) / os.sysconf("SC_CLK_TCK")


if __name__ == "__main__":
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    eqx.filter_jit, on_cpu.program = timing(eqx.filter_jit), timing(on_cpu.program)
    run(sys.argv[1:])
    print(f"{(sum(SECONDS) + in_xlas_threads()) / time.process_time():.3f}")
