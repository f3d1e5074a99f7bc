"""A task of some workers may share out work of its own."""

import threading
import time

import pytest

from lolars._runtime.workers import Workers


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_map_within_a_map(threads):
    before = threading.active_count()
    with Workers(threads) as workers:

        def row(first):
            return workers.map(lambda second: time.sleep(1e-3) or first * second, range(6), 1)

        assert workers.map(row, range(3), 1) == [[a * b for b in range(6)] for a in range(3)]
        assert threading.active_count() <= before + threads - 1
    assert threading.active_count() == before


def test_an_inner_failure_is_raised_and_not_the_cancelling_that_it_causes():
    waiting, cancelled = threading.Event(), threading.Event()

    def fail(_):
        waiting.wait(10)
        raise KeyboardInterrupt

    def task(index):
        try:
            if index == 0:
                workers.map(fail, range(2), 1)
            waiting.set()
            while True:
                workers.check()
        finally:
            if index == 0:
                cancelled.wait(10)
                time.sleep(0.05)  # so that the other failure is noted first
            cancelled.set()

    with pytest.raises(KeyboardInterrupt), Workers(2) as workers:
        workers.map(task, range(2), 1)
