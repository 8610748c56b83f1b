import threading
import time

import pytest

from jaxinv._runtime.threads import compiling_meanwhile, in_parallel


def test_answers_keep_their_order_and_work_may_spread_again():
    found = in_parallel(lambda n: sum(in_parallel(lambda k: n * k, range(20))), range(30))
    assert found == [190 * n for n in range(30)]


@pytest.mark.parametrize("failing", [0, 1, 49])
def test_an_error_in_any_thread_reaches_the_caller(failing):
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda n: 1 / (n - failing), range(50))


def test_calls_made_meanwhile_end_with_the_block_and_their_errors_are_dropped(monkeypatch):
    monkeypatch.setattr("jaxinv._runtime.threads.core_count", lambda: 2)
    begun, ended = threading.Event(), []

    def slow():
        begun.set()
        time.sleep(0.05)
        ended.append(threading.get_ident())
        raise ZeroDivisionError

    with compiling_meanwhile([slow, slow]):
        assert begun.wait(60)
    assert len(ended) == 1
    assert ended != [threading.get_ident()]
