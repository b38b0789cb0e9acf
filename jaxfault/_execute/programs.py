"""A monitor's step, compiled for a tile of flights and kept between runs.

JAX's own cache finds compiled code by the traced program, so each process would still trace it, for up to some seconds.
Where that cache is on, the traced programs are therefore kept in a folder within it.
"""

import contextlib
import dataclasses
import functools
import hashlib
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib.version

from .._monitor import monitor as stages
from .._monitor.monitor import Monitor, own_stages
from .._monitor.paper import Observers
from .._monitor.stages import Chunk
from . import code
from .cache import TRACES, tend

# The host threads already fill the cores, so XLA is not to split each loop among threads of its own.
# It is to use the widest vectors that the processor has.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,
}
# Where XLA still has its first emitters, they compile many short loops in half the time, and those run a fifth faster.
# The paper's method has a few long loops, which they would slow by as much.
_FOR_SHORT_LOOPS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
# LLVM's highest level takes longer and gains nothing.
if "xla_backend_optimization_level" not in os.environ.get("XLA_FLAGS", ""):
    _CPU_OPTIONS["xla_backend_optimization_level"] = 2
_DIGEST_BYTES = 32

# From the monitor's arrays, the leaves of the flights' states, and their values and masks; to new leaves and results.
Program = Callable[[list[Any], list[Any], Any, Any], tuple[list[Any], tuple[Any, ...]]]


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """`eqx.filter_jit`, with the options that suit the device on which it is first called.

    Other threads wait for that first call, or each would compile the function too.
    """
    first_call, ready = threading.Lock(), []

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        with first_call:
            if not ready:
                options = _CPU_OPTIONS | _FOR_SHORT_LOOPS if jax.default_backend() == "cpu" else None
                jitted = eqx.filter_jit(function, compiler_options=options)  # pyright: ignore[reportCallIssue]
                result = jitted(*arguments)
                ready.append(jitted)
                return result
        return ready[0](*arguments)

    return call


step = compiled(stages.step)


def arrays_of(monitor: Monitor) -> list[Any]:
    return [leaf if eqx.is_array(leaf) else None for leaf in jax.tree.leaves(monitor)]


def program(monitor: Monitor, start: Any, method: Callable[..., Any], cpu: bool) -> Program:
    """It serves all monitors that differ only in the values of their arrays. `start` is any state of this one."""
    leaves, structure = jax.tree.flatten(monitor)
    others = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
    return _program(structure, others, jax.tree.structure(start), method, cpu)


@functools.lru_cache(32)
def _program(
    structure: Any, others: tuple[Any, ...], state_structure: Any, method: Callable[..., Any], cpu: bool
) -> Program:
    def rebuilt(arrays: list[Any]) -> Monitor:
        return structure.unflatten([other if x is None else x for x, other in zip(arrays, others, strict=True)])

    def traced(arrays: list[Any], *tile: Any) -> tuple[list[Any], tuple[Any, ...]]:
        monitor = rebuilt(arrays)

        def one(leaves: list[Any], values: Any, fresh: Any) -> tuple[list[Any], tuple[Any, ...]]:
            state, result = method(monitor, state_structure.unflatten(leaves), Chunk(values, fresh))
            return jax.tree.leaves(state), tuple(result) if isinstance(result, tuple) else (result,)

        if not cpu:
            return jax.vmap(one)(*tile)
        if len(tile[1]) > 1:
            return jax.lax.map(lambda each: one(*each), tile)
        return jax.tree.map(lambda x: x[None], one(*jax.tree.map(lambda x: x[0], tile)))

    def advance(arrays: list[Any], *tile: Any) -> tuple[list[Any], tuple[Any, ...]]:
        monitor, folder = rebuilt(arrays), _folder()
        # The name stands for the package's source, which says nothing of a stage that is defined elsewhere.
        if not (cpu and folder) or own_stages(monitor):
            return traced(arrays, *tile)
        facts = _source(), jax.__version__, jaxlib.version.__version__, jax.config.read("jax_enable_x64")
        name = hashlib.sha256(ascii((facts, method.__name__, _outline((monitor, tile)))).encode()).hexdigest()
        return _kept(folder / name, traced, arrays, *tile)

    long_loops = isinstance(structure.unflatten(others).residuals, Observers)
    options = _CPU_OPTIONS if long_loops else _CPU_OPTIONS | _FOR_SHORT_LOOPS
    return jax.jit(advance, compiler_options=options if cpu else None)


def _kept(path: Path, function: Callable[..., Any], *arguments: Any) -> Any:
    """The call, from its stored trace. One that is missing, unfinished or damaged is made anew."""
    content = b""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
    digest, trace = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    if hashlib.sha256(trace).digest() != digest:
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arguments)
        trace = jax.export.export(jax.jit(function), platforms=["cpu"])(*shapes).serialize()
        with contextlib.suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(hashlib.sha256(trace).digest() + trace)
    return jax.export.deserialize(bytearray(trace)).call(*arguments)


def _folder() -> Path | None:
    settings = jax.config.values
    cache = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    if not cache or not Path(cache).is_dir():
        return None
    tend(Path(cache))
    return Path(cache, TRACES)


def _source() -> str:
    """Differs whenever the code that is traced does, as it may without a new version."""
    return code.DIGEST


def _outline(value: Any) -> Any:
    """All of a tree, static fields included, but for the values of its arrays."""
    if eqx.is_array(value):
        return value.shape, value.dtype.name
    if dataclasses.is_dataclass(value):
        return type(value).__name__, [_outline(getattr(value, field.name)) for field in dataclasses.fields(value)]
    return [_outline(item) for item in value] if isinstance(value, tuple | list) else value
