import functools

import jax
import pytest


@pytest.fixture
def quick_jit():
    """`jit` without LLVM's optimisations, for programs that take far longer to compile than to run."""
    return functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
