"""Keeps a set of workers busy with a batch, whatever kind they are."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait

from hybridplug._engine.points import Array
from hybridplug._evaluation.batch import Batch, Outcome


def dispatch(
    batch: Batch,
    slots: int,
    submit: Callable[[Array], Future[Outcome]],
    collect: Callable[[Future[Outcome]], Outcome] = Future.result,
) -> None:
    """Run at most `slots` calls at once. A call that has started is always waited for."""
    waiting = deque(batch.waiting())
    running: dict[Future[Outcome], int] = {}
    try:
        while True:
            while waiting and len(running) < slots and batch.may_start(waiting[0]):
                index = waiting.popleft()
                running[submit(batch.X[index])] = index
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
