"""Keeps traced programs between runs.

JAX's own cache finds compiled code by the traced program, so each process would still trace it, for up to some seconds.
Where that cache is on, the traces are therefore kept in a folder within it, which has to be as well trusted.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.core

from . import code
from .cache import TRACES, tend

_DIGEST_BYTES = 32
_TRACED_LIBRARIES = ("equinox", "jax", "jaxlib", "numpy", "optax")


class _ForeignError(Exception):
    """An argument holds code or state that is not the package's, so no name can stand for what it would trace."""


def kept(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Within a `jit` for a CPU: the call, from its stored trace. One that is missing or damaged is made anew.

    `name` stands for the function, which depends on nothing but its arguments and gives only arrays.
    """
    folder = _folder()
    if folder is None:
        return function(*arguments)
    try:
        facts = name, _source(), sorted(jax.config.values.items()), _outline(arguments)
    except _ForeignError:
        return function(*arguments)
    path, content = folder / hashlib.sha256(ascii(facts).encode()).hexdigest(), b""
    with contextlib.suppress(OSError):
        content = path.read_bytes()
    digest, stored = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
    if hashlib.sha256(stored).digest() != digest:
        stored = pickle.dumps(_traced(function, arguments))
        with contextlib.suppress(OSError):
            # Modules are imported on first use, so after an edit or an upgrade some may be newer than the digest.
            if code.is_unchanged():
                folder.mkdir(exist_ok=True)
                path.write_bytes(hashlib.sha256(stored).digest() + stored)
    trace, blank = pickle.loads(stored)
    arrays = jax.export.deserialize(trace).call(*filter(eqx.is_array, jax.tree.leaves(arguments)))
    return jax.tree.structure(blank).unflatten(arrays)


def _traced(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[bytearray, Any]:
    """The function from the arrays of its arguments to those of its result, and that result with 0 for each."""
    (leaves, structure), blanks = jax.tree.flatten(arguments), []

    def flat(*arrays: Any) -> list[Any]:
        given = iter(arrays)
        result = function(*structure.unflatten([next(given) if eqx.is_array(leaf) else leaf for leaf in leaves]))
        blanks.append(jax.tree.map(lambda _: 0, result))
        return jax.tree.leaves(result)

    shapes = [jax.eval_shape(lambda x: x, leaf) for leaf in leaves if eqx.is_array(leaf)]
    return jax.export.export(jax.jit(flat), platforms=["cpu"])(*shapes).serialize(), blanks[0]


def _folder() -> Path | None:
    settings = jax.config.values
    cache = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    if not cache or not os.path.isdir(cache):
        return None
    tend(Path(cache))
    return Path(cache, TRACES)


@functools.cache
def _source() -> tuple[str, ...]:
    """Differs whenever the code that is traced does, as the package's own may without a new version."""
    return code.DIGEST, *map(importlib.metadata.version, _TRACED_LIBRARIES)


def _outline(value: Any) -> Any:
    """All of a tree, static fields included, but for the values of the arrays that are being traced."""
    if isinstance(value, jax.core.Tracer):
        return repr(jax.typeof(value))
    if value is None or isinstance(value, int | float | str):
        return value
    if type(value) in (tuple, list) or type(value).__module__.startswith("jaxfault."):
        kind = type(value).__module__, type(value).__qualname__
        if isinstance(value, tuple | list):
            return kind, [_outline(item) for item in value]
        if dataclasses.is_dataclass(value):
            return kind, [_outline(getattr(value, field.name)) for field in dataclasses.fields(value)]
    raise _ForeignError
