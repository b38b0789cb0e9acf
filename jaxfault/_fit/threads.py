"""How fitting uses the cores: a thread for each, on work of its own."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import threadpoolctl

from .._io.ahead import cores
from .job import Progress

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

# Each may hold the predictions for a whole flight.
_MOST_THREADS = 8


@contextlib.contextmanager
def single_threaded_libraries() -> Iterator[None]:
    """The threads of BLAS and OpenMP wait for each other by spinning, which is ruinous on a busy machine."""
    import scipy.linalg  # noqa: F401  # pyright: ignore[reportUnusedImport]  # JAX's LAPACK must be loaded to be limited.

    with threadpoolctl.threadpool_limits(1):
        yield


def in_parallel(
    work: Callable[[_Item], _Value], items: Sequence[_Item], progress: Progress, stage: str
) -> list[_Value]:
    """`map(work, items)`."""
    controller = threadpoolctl.ThreadpoolController()

    def alone(item: _Item) -> _Value:
        # OpenMP's limit belongs to the thread that sets it.
        with controller.limit(limits=1, user_api="openmp"):
            return work(item)

    progress(stage, 0, len(items))
    values, pool = [], ThreadPoolExecutor(min(cores(), _MOST_THREADS), "jaxfault-fit")
    try:
        for value in pool.map(alone, items):
            values.append(value)
            progress(stage, len(values), len(items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return values
