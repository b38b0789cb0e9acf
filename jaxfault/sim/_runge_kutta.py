"""The classical Runge-Kutta method as a diffrax solver."""

from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, ScalarLike


class RungeKutta4(diffrax.AbstractSolver):
    """Fourth order at a fixed step.

    diffrax's own Runge-Kutta solvers loop over their stages and keep them in buffers. Written out, the stages fuse.
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any) -> Any:
        span = terms.contr(t0, t1)

        def stage(carry: tuple[Any, Any], tableau: tuple[Array, Array]) -> tuple[tuple[Any, Any], None]:
            (change, total), (share, weight) = carry, tableau
            latest = terms.vf_prod(t0 + share * (t1 - t0), _add(y0, share, change), args, span)
            return (latest, _add(total, weight, change)), None

        # Each pass sums the change of the pass before, which is in memory by then and so is not computed twice.
        zero = jax.tree.map(jnp.zeros_like, y0)
        dtype = jnp.result_type(*jax.tree.leaves(y0))
        tableau = jnp.array([0, 0.5, 0.5, 1], dtype), jnp.array([0, 1, 2, 2], dtype)
        # Reverse mode recomputes a stage, where it would else store, and compile a kernel for, every intermediate.
        (change, total), _ = jax.lax.scan(jax.checkpoint(stage, prevent_cse=False), (zero, zero), tableau)
        y1 = _add(y0, 1 / 6, _add(total, 1, change))
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def _add(base: Any, weight: ScalarLike, change: Any) -> Any:
    return jax.tree.map(lambda a, b: a + weight * b, base, change)
