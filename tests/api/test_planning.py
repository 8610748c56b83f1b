import pytest

import jaxinv
from tests.problem.helpers import problem, refusal


@pytest.mark.parametrize("check", [jaxinv.evaluate, jaxinv.simulate])
def test_a_result_without_a_plan_is_not_taken_for_zero_stock(check):
    impossible = jaxinv.solve(problem("single-site", {"max_wait": 0}))
    assert "holds no plan" in refusal(check, problem("single-site"), impossible)
