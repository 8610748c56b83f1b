import pytest

from jaxinv._runtime.threads import in_parallel


def test_answers_keep_their_order_and_work_may_spread_again():
    found = in_parallel(lambda n: sum(in_parallel(lambda k: n * k, range(20))), range(30))
    assert found == [190 * n for n in range(30)]


@pytest.mark.parametrize("failing", [0, 1, 49])
def test_an_error_in_any_thread_reaches_the_caller(failing):
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda n: 1 / (n - failing), range(50))
