"""Sharing a list of small pieces of work among threads."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from threading import Thread
from typing import TypeVar

from deblur_cli.basics.spelling import spelled_as_here

Item = TypeVar("Item")
Result = TypeVar("Result")


def map_on_threads(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """The results in order. If items fail, no more start, and the error of the earliest is raised.

    The calling thread is one of the `threads`. In a pool it would wait, and waking it for each item can cost as much
    as a second thread gains.
    """
    waiting, results, errors = deque(range(len(items))), dict[int, Result](), dict[int, Exception]()

    def work_until_done() -> None:
        with suppress(IndexError):  # none is waiting
            while True:
                at = waiting.popleft()
                try:
                    results[at] = work(items[at])
                except Exception as error:
                    errors[at] = error
                    waiting.clear()

    others = [Thread(target=spelled_as_here(work_until_done)) for _ in range(min(threads, len(items)) - 1)]
    try:
        for other in others:
            other.start()
        work_until_done()
    finally:
        waiting.clear()  # after an interrupt
        for other in filter(Thread.is_alive, others):
            other.join()
    if errors:
        raise errors[min(errors)]
    return [results[at] for at in range(len(items))]
