"""Counting many files, here or on a cluster, with the same result."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from pathlib import Path

from exchange.engine.control import Progress, no_progress
from exchange.errors import InvalidInput
from exchange.logs.counted import CountedLog
from exchange.logs.counting.combine import combine
from exchange.logs.counting.count import count_log
from exchange.logs.options import LogOptions

_FILES_IN_FLIGHT = 256
_CONNECT_SECONDS = 10


def count_files(
    paths: Sequence[Path], options: LogOptions, progress: Progress = no_progress, executor: Executor | None = None
) -> CountedLog:
    """Count each file, on `executor` if there is one, and add them up in the order of their names."""
    paths = sorted(paths)
    for path in paths:
        path.stat()  # A mistyped name fails before any long work.
    counted = _here(paths, options, progress) if executor is None else _elsewhere(paths, options, progress, executor)
    # Names travel in the counts file, so folders are left out.
    return combine(zip([path.name if len(paths) > 1 else None for path in paths], counted, strict=True), options)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InvalidInput("a cluster needs Dask: in the checkout, run pip install '.[cluster]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InvalidInput(f"no Dask scheduler answers at {address} ({error})") from None
    with client:
        try:
            yield client.get_executor(pure=False)
        except KilledWorker:
            raise InvalidInput("a file killed every worker that tried it; give workers 1 GB for each thread") from None


def _here(paths: Sequence[Path], options: LogOptions, progress: Progress) -> Iterator[CountedLog]:
    for done, path in enumerate(paths):

        def report(share: float, step: str, done: int = done, name: str = path.name) -> None:
            progress((done + share) / len(paths), f"{name}: {step}")

        yield _count_named(path, options, report)


def _elsewhere(
    paths: Sequence[Path], options: LogOptions, progress: Progress, executor: Executor
) -> Iterator[CountedLog]:
    waiting = deque(paths)
    running: deque[Future[CountedLog]] = deque()
    try:
        for done in range(len(paths)):
            while waiting and len(running) < _FILES_IN_FLIGHT:
                running.append(executor.submit(_count_named, waiting.popleft().absolute(), options))
            progress(done / len(paths), f"{done} of {len(paths)} files")
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def _count_named(path: Path, options: LogOptions, progress: Progress = no_progress) -> CountedLog:
    try:
        return count_log(path, options, progress)
    except InvalidInput as error:
        raise InvalidInput(error.detail, ", ".join(filter(None, [path.name, error.field]))) from None
