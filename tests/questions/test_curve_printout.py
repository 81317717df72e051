import pytest

import mqh_opt as mqh


@pytest.mark.parametrize(("level", "position"), [(2, 2), (-1, 2), ("level 2", 1), (1, 1)])
def test_the_printout_says_which_level_moved(level, position):
    curve = mqh.price_curve(mqh.ScenarioProblem([[0, 1, 2]], [1, 0.5, 0.2]), level, [0.4])
    assert f"moves is level {position + 1}: position {position} of 0 to 2" in str(curve)
