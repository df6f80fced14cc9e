import threading
import time

import pytest

from lomar.machine.threads import in_threads, keeping_thread_count, set_thread_count


@pytest.fixture(autouse=True)
def three_threads():
    with keeping_thread_count():
        set_thread_count(3)
        yield


def test_results_come_in_order_even_from_nested_calls():
    found = in_threads(lambda row: in_threads(lambda column: (row, column), range(5)), range(20))
    assert found == [[(row, column) for column in range(5)] for row in range(20)]


def test_every_thread_works_at_once():
    together = threading.Barrier(3, timeout=60)
    assert sorted(in_threads(lambda _: together.wait(), range(3))) == [0, 1, 2]


@pytest.mark.parametrize("failing", [0, 7])
def test_no_work_outlasts_a_failure(failing):
    running = set()

    def work(part):
        if part == failing:
            raise KeyError(part)
        running.add(part)
        time.sleep(0.01)
        running.remove(part)

    with pytest.raises(KeyError):
        in_threads(work, range(8))
    assert not running
