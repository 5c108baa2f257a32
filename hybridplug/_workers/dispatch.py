"""Keeps a set of workers busy with a batch, whatever kind they are."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait

from hybridplug._problem.batch import Batch, Outcome
from hybridplug._problem.points import Array


def each_on(
    executor: Executor, call: Callable[[Array], Outcome]
) -> Callable[[Array], Iterable[Future[Outcome]]]:
    return lambda X: (executor.submit(call, x) for x in X)


def dispatch(
    batch: Batch,
    slots: int,
    submit: Callable[[Array], Iterable[Future[Outcome]]],
    collect: Callable[[Future[Outcome]], Outcome] = Future.result,
) -> None:
    """Run at most `slots` calls at once. A call that has started is always waited for."""
    waiting = deque(batch.waiting())
    running: dict[Future[Outcome], int] = {}
    try:
        while True:
            starting: list[int] = []
            while waiting and len(running) + len(starting) < slots and batch.may_start(waiting[0]):
                starting.append(waiting.popleft())
            if starting:
                running.update(zip(submit(batch.X[starting]), starting, strict=True))
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                batch.finish(running.pop(future), collect(future))
    except KeyboardInterrupt:
        for future, index in running.items():
            if future.done() and not future.cancelled() and not future.exception():
                batch.finish(index, collect(future))
        raise
    finally:
        for future in running:
            future.cancel()
