"""Maps a function over items on a Dask cluster. Importing this needs the `cluster` extra."""

import contextlib
import importlib.util
import itertools
import math
import pickle
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any, TypeVar

import distributed
from distributed.comm.core import CommClosedError

from .._data.errors import InputError
from .._io import atomic
from . import worker

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

# Enough to keep a large cluster busy, and few enough that a huge fleet does not swamp the scheduler.
_MOST_TASKS = 4096
_MOST_NAMED = 5


def map_on_cluster(
    function: Callable[[list[_Item]], list[_Value]],
    items: Sequence[_Item],
    scheduler: Any,
    folder: Path | None = None,
    batch_size: int = 1,
) -> Generator[tuple[_Item, _Value | None]]:
    """Each item with its value, as they finish; with `None` if the item, alone, killed every worker it was on.

    A worker with other code than this process, or without `folder`, ends the work with an `InputError`.

    Args:
        function: From some items to their values. Sent to each worker once, with all that it holds, such as a model.
        items: Small descriptions of work, such as paths.
        scheduler: An address, or a `distributed.Client`, which is left open.
        folder: Where the function writes, if it does.
        batch_size: The most items in one call.
    """
    with _connected(scheduler) as client, _marked(folder) as mark, _delivered(client, function, mark) as submit:
        threads: Any = client.nthreads()
        pending, suspects = list(batches(items, sum(threads.values()), batch_size)), []
        while pending:
            done, pending = _mapped(client, submit, pending, _MOST_TASKS), []
            for batch, values in done:
                if values is not None:
                    yield from zip(batch, values, strict=True)
                elif len(batch) > 1:
                    pending += [[item] for item in batch]
                else:
                    suspects.append(batch)
        # Dask counts a worker's death against every task that it held, so only a task that runs alone is to blame.
        for [item], values in _mapped(client, submit, suspects, 1):
            yield item, values and values[0]


def batches(items: Sequence[_Item], threads: int, most: int) -> Iterator[list[_Item]]:
    """Each takes half a thread's share of what is left, so that they start large and all threads end together."""
    first = 0
    while first < len(items):
        size = min(math.ceil((len(items) - first) / (2 * max(threads, 1))), most)
        yield list(items[first : first + size])
        first += size


def _mapped(
    client: distributed.Client, submit: Callable[[_Item], distributed.Future], items: Iterable[_Item], at_once: int
) -> Iterator[tuple[_Item, Any]]:
    submitted = ((submit(item), item) for item in items)
    running = dict(itertools.islice(submitted, at_once))
    finished: Any = distributed.as_completed(list(running), loop=client.loop)
    try:
        for future in finished:
            try:
                value = future.result()
            except distributed.KilledWorker:
                value = None
            yield running.pop(future), value
            future.release()
            for following, item in itertools.islice(submitted, 1):
                running[following] = item
                finished.add(following)
    except (CancelledError, distributed.CancelledError, CommClosedError) as error:
        raise InputError(
            f"The cluster stopped before the work was done ({error}). "
            "Start it again and rerun: finished flights are kept."
        ) from error
    finally:
        for future in running:
            future.release()


@contextlib.contextmanager
def _connected(scheduler: Any) -> Iterator[distributed.Client]:
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    cure = "Give the address that `dask scheduler` printed, as in tcp://HOST:8786, or a distributed.Client."
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"The scheduler cannot be {scheduler!r}. {cure}")
    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"{scheduler}: no Dask scheduler answers there ({error}). {cure}") from error
    with client:
        yield client


@contextlib.contextmanager
def _marked(folder: Path | None) -> Iterator[Path | None]:
    """A new file in the folder, which tells it from one of the same path on a worker's own disk."""
    if folder is None:
        yield None
        return
    mark = folder / f".{uuid.uuid4().hex[:16]}.mark"
    with atomic(mark) as scratch:
        scratch.touch()
    try:
        yield mark
    finally:
        with contextlib.suppress(OSError):
            mark.unlink()


@contextlib.contextmanager
def _delivered(
    client: distributed.Client, function: Callable[[Any], Any], mark: Path | None
) -> Iterator[Callable[[Any], distributed.Future]]:
    """A way to submit a call of the function, for as long as the workers hold it."""
    name, numbers = f"jaxfault-{uuid.uuid4().hex}", itertools.count()
    _require_jaxfault(client)
    try:
        client.register_plugin(worker.Delivery(function, mark), name=name)
        yield lambda item: client.submit(worker.call, name, pickle.dumps(item), key=f"{name}-{next(numbers)}")
    finally:
        # The cluster may be gone, and a client would then wait for it to come back.
        if client.status == "running" and client.scheduler_comm and not client.scheduler_comm.closed():
            with contextlib.suppress(OSError, ValueError, KeyError):
                client.unregister_worker_plugin(name)


def _require_jaxfault(client: distributed.Client) -> None:
    """Name those who lack the module that compares the code, as Dask would only pass on a traceback."""
    # Asked with a function of the standard library, which they are sure to have.
    question = importlib.util.find_spec, worker.__name__
    answers: Any = client.run(*question, on_error="return")
    found = {f"the worker {address}": answer for address, answer in answers.items()}
    try:
        found["the scheduler"] = client.run_on_scheduler(*question)
    except ImportError:
        found["the scheduler"] = None
    if lacking := [who for who, answer in found.items() if answer is None or isinstance(answer, ImportError)]:
        more = f" and {len(lacking) - _MOST_NAMED} more" if lacking[_MOST_NAMED:] else ""
        names = ", ".join(lacking[:_MOST_NAMED]) + more
        raise InputError(f"jaxfault is missing, or of another version, on {names}. {worker.SAME_CODE}")
