"""Works a few items ahead of their consumer, in threads."""

import collections
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

# Each thread may hold a whole flight, and the readers use several cores themselves.
_MOST_THREADS = 4


def cores() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ahead(function: Callable[[_Item], _Value], items: Iterable[_Item], threads: int | None = None) -> Iterator[_Value]:
    """`map(function, items)`, with at most `threads` values in the making while the consumer holds one."""
    threads = threads or min(cores(), _MOST_THREADS)
    pool = ThreadPoolExecutor(threads, "jaxfault")
    try:
        submitted = (pool.submit(function, item) for item in items)
        waiting = collections.deque(itertools.islice(submitted, threads))
        while waiting:
            waiting[0].exception()
            waiting.extend(itertools.islice(submitted, 1))
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
