"""Run the tasks of one pass, in order, on threads or on the caller's executor."""

import functools
import itertools
import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any, Generic, TypeVar

T = TypeVar("T")

# Tasks submitted ahead of the one awaited: enough to fill a cluster, few enough to bound memory.
_IN_FLIGHT = 128
_QUIET_SECONDS = 1.0
_ROOT = Path("/")
# Where versions 2 and 1 of Linux's control groups state the CPU time allowed, and its period.
_QUOTA_FILES = {
    "sys/fs/cgroup": ["cpu.max"],
    "sys/fs/cgroup/cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"],
}


def run(
    tasks: Sequence[Callable[[], T]],
    executor: Executor | None,
    label: str,
    *,
    threaded: bool = True,
) -> list[T]:
    """Return the tasks' results in the tasks' order, so that no sum depends on the schedule."""
    with progress(label, len(tasks)) as advance:
        if executor is None:
            return _on_threads(tasks, advance, cores() if threaded else 1)
        return _on_executor([_Portable(task) for task in tasks], executor, advance)


def _on_threads(
    tasks: Sequence[Callable[[], T]], advance: Callable[[int], None], threads: int
) -> list[T]:
    """Work through the tasks on this thread and on one more for each further core.

    A future per task would cost as much as a short task. No thread outlives the pass, so none
    can break a later fork.
    """
    results: dict[int, T] = {}
    queue = deque(enumerate(tasks))

    def work(report: Callable[[int], None]) -> int:
        reported = 0
        try:
            while queue:
                try:
                    index, task = queue.popleft()
                except IndexError:  # Another thread took the last.
                    break
                results[index] = task()
                report((done := len(results)) - reported)
                reported = done
        finally:
            queue.clear()  # An error or Ctrl-C stops the other threads too.
        return reported

    others = min(threads, len(tasks)) - 1
    if others < 1:
        work(advance)
    else:
        with ThreadPoolExecutor(others) as pool:
            helpers = [pool.submit(work, lambda _: None) for _ in range(others)]
            reported = work(advance)
        advance(len(results) - reported)
        for helper in helpers:
            helper.result()
    return [results[index] for index in range(len(tasks))]


def _on_executor(
    tasks: Sequence[Callable[[], T]], executor: Executor, advance: Callable[[int], None]
) -> list[T]:
    results: list[T] = []
    pending: deque[Future[T]] = deque()
    try:
        while len(results) < len(tasks):
            ahead = tasks[len(results) + len(pending) : len(results) + _IN_FLIGHT]
            pending.extend(executor.submit(task) for task in ahead)
            results.append(pending[0].result())
            pending.popleft()
            advance(1)
    finally:
        for future in pending:
            future.cancel()
    return results


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from starting threads, where they would only get in the way of ours."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def cores() -> int:
    """Return how many threads can work at once. A container sees more cores than it may use."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(seen or 1, _quota(_ROOT)))


@functools.cache
def _quota(root: Path) -> float:
    """Return the least CPU quota, in cores, of this process's control groups and their parents."""
    groups = {PurePosixPath("/")}
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups |= {PurePosixPath(path), *PurePosixPath(path).parents}
    least = math.inf
    for group, (mount, names) in itertools.product(groups, _QUOTA_FILES.items()):
        # Without a quota the files are missing, or say "max" or -1.
        with suppress(OSError, ValueError):
            folder = root / mount / group.relative_to("/")
            allowed, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            if allowed > 0:
                least = min(least, allowed / period)
    return least


class _Portable(Generic[T]):
    """A task that survives the standard pickler even if it holds a lambda."""

    def __init__(self, task: Callable[[], T]) -> None:
        self.task = task

    def __call__(self) -> T:
        return self.task()

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return cloudpickle.loads, (cloudpickle.dumps(self.task),)


@contextmanager
def progress(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts work done. Long work that is watched gets a bar."""
    start, done, bar = time.monotonic(), 0, None

    def advance(amount: int) -> None:
        nonlocal bar, done
        done += amount
        if bar is not None:
            bar.update(amount)
        elif time.monotonic() - start > _QUIET_SECONDS and watched():
            from tqdm import tqdm

            bar = tqdm(desc=label, total=total, initial=done, leave=False)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


def watched() -> bool:
    """Whether messages go to a terminal or a notebook."""
    stream = sys.stderr
    in_notebook = type(stream).__module__.startswith("ipykernel")
    return in_notebook or (stream is not None and stream.isatty())
