"""Work that is shared among threads comes back as if there had been one."""

import threading
import time

import pytest

from cutdg._runtime.threads import thread_map


@pytest.fixture(autouse=True)
def _three_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")


def test_all_threads_work_and_the_values_keep_their_order():
    meeting = threading.Barrier(3, timeout=30)

    def inner_sum(item):
        meeting.wait()
        return sum(thread_map(abs, [item, -item]))

    assert thread_map(inner_sum, range(9)) == list(range(0, 18, 2))


@pytest.mark.parametrize("kind", [IndexError, KeyboardInterrupt])
def test_the_first_items_error_is_raised_and_the_rest_is_not_started(kind):
    started = []

    def fail(item):
        started.append(item)
        time.sleep(0.05 * (item == 0))
        raise kind(item)

    with pytest.raises(kind, match=r"^0$"):
        thread_map(fail, range(100))
    assert len(started) <= 3
