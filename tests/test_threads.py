"""Sharing work among threads."""

import threading

import pytest

from deblur_cli.arrays.threads import map_on_threads


def test_the_results_are_in_order_and_the_caller_is_one_of_the_threads():
    together = threading.Barrier(3, timeout=30)

    def work(number):
        together.wait()
        return number**2, threading.current_thread()

    squares, threads = zip(*map_on_threads(work, range(9), 3), strict=True)
    assert squares == tuple(number**2 for number in range(9))
    assert len(set(threads)) == 3
    assert threading.current_thread() in threads


def test_the_earliest_error_is_raised_and_no_more_items_start():
    started, has_failed = [], threading.Event()

    def work(number):
        started.append(number)
        if number == 0:
            has_failed.wait(30)
        has_failed.set()
        raise IndexError(f"item {number}")

    with pytest.raises(IndexError, match="item 0"):
        map_on_threads(work, range(9), 2)
    assert sorted(started) == [0, 1]
