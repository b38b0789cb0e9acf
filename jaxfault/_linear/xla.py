"""Hints to XLA, and the array operations that carry them, so that the stages need none of their own.

On a CPU they decide whether arithmetic runs a vector or a value at a time. None changes a result. There XLA

- leaves most loops over 16 values unvectorised, so a block's signals and ticks lie in one long row;
- repeats a cheap computation in each of its uses, unless `barrier` or `stored` has it stored;
- turns a select between picked rows into branches, so masks are factors;
- takes about 0.1 ms to start a program, so a tile holds many samples.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

_P = ParamSpec("_P")
_T = TypeVar("_T")

_WRITTEN_OUT, _WORTH_A_LOOP = 32, 96


def barrier(x: _T) -> _T:
    """Have `x` stored. XLA would otherwise fuse its computation into every use, and repeat it for each."""
    if jax.__version_info__ >= (0, 12):
        return jax.lax.optimization_barrier(x)
    return _through_a_loop(x)


@jax.custom_jvp
def _through_a_loop(x: _T) -> _T:
    """Older compilers for the CPU drop barriers before they fuse, but fuse nothing across a loop that never runs."""

    def body(carry: tuple[Array, _T]) -> tuple[Array, _T]:
        return jax.tree.map(lambda leaf: ~leaf if leaf.dtype == bool else -leaf, carry)

    def loop(x: _T) -> _T:
        return jax.lax.while_loop(lambda carry: carry[0], body, (jax.lax.optimization_barrier(np.False_), x))[1]

    return jax.lax.platform_dependent(x, cpu=loop, default=lambda x: x)


@_through_a_loop.defjvp
def _unchanged(primals: tuple[_T], tangents: tuple[_T]) -> tuple[_T, _T]:
    return _through_a_loop(*primals), tangents[0]


def take(x: Array, index: Int[Array | np.ndarray, "..."]) -> Array:
    """`x[index]`, without the checks that indexing adds. Long rows of a stored `x` are then read in place."""
    return x.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def stack(rows: Sequence[Shaped[Array, "..."]], axis: int = 0) -> Shaped[Array, "..."]:
    """`jnp.stack` of rows that broadcast together. Each is computed in a loop of its own, and then copied."""
    return barrier(jnp.stack(barrier(jnp.broadcast_arrays(*rows)), axis))


def joined(tables: Sequence[Shaped[Array, "..."]], axis: int = 0) -> Shaped[Array, "..."]:
    """`jnp.concatenate`, likewise."""
    return barrier(jnp.concatenate(barrier(list(tables)), axis))


def by_block(table: Shaped[Array, "row time"], rows: Int[Array | np.ndarray, "*lead column"], block: int) -> Array:
    """`table[rows]`, with the axes (block, *lead, time in the block, column)."""
    gathered = take(barrier(table), rows.ravel()).reshape(-1, rows.shape[-1], table.shape[1] // block, block)
    return barrier(gathered.transpose(2, 0, 3, 1)).reshape(-1, *rows.shape[:-1], block, rows.shape[-1])


def stored(function: Callable[_P, _T]) -> Callable[_P, _T]:
    """The function, with each of its results computed once however often it is used."""

    @functools.wraps(function)
    def wrapped(*arguments: _P.args, **keywords: _P.kwargs) -> _T:
        return barrier(function(*arguments, **keywords))

    return wrapped


def fold(combine: Callable[[Array, Array], Array], x: Shaped[Array, "few *rest"]) -> Shaped[Array, "*rest"]:
    """A reduction over the first axis. A short one is written out, so that it fuses with its neighbours."""
    while len(x) > _WRITTEN_OUT:
        half = len(x) // 2
        x = jnp.concatenate([combine(x[:half], x[half : 2 * half]), x[2 * half :]])
    return functools.reduce(combine, list(x))


def one_by_one(function: Callable[[Any], _T], batch: Any) -> _T:
    """`vmap` of a function that factorises matrices, but a loop on a CPU.

    There LAPACK's batches wait for threads of XLA's pool, and deadlock if other programs hold them all.
    """
    return jax.lax.platform_dependent(batch, cpu=functools.partial(jax.lax.map, function), default=jax.vmap(function))


def in_cache(function: Callable[[Any], _T], batch: Any, ticks: int) -> _T:
    """`vmap` of a function on so many ticks. If they are many, a CPU loops instead, so that they stay cached."""
    if ticks < _WORTH_A_LOOP:
        return barrier(jax.vmap(function)(batch))
    return one_by_one(function, batch)


def blanked(x: Float[Array, "*shape"], keep: Bool[Array, "*shape"]) -> Float[Array, "*shape"]:
    """`x`, with NaN where it is not kept. A select would leave the arithmetic before it unvectorised."""
    return x + jnp.where(keep, 0, jnp.nan)
