import numpy as np

from mqh_solvers.quadrature import rule


def test_roughness_exceeds_the_error_wherever_a_kink_or_a_jump_lies():
    places = np.linspace(-1, 1, 20_001)[1:-1]
    beyond = rule.NODES - places[:, None]
    for values, integral in ((beyond > 0, 1 - places), (beyond.clip(0), (1 - places) ** 2 / 2)):
        assert (np.abs(values @ rule.WEIGHTS - integral) <= rule.roughness(values)).all()


def test_the_search_brackets_each_kink_and_jump_and_nothing_else():
    def function(z):
        return np.exp(z) + np.abs(z + 0.777) + (z > 0.123)

    _, found = rule.rough_cells(function, rule.lattice(-2, 2), 1e-15)
    assert len(found) == 4
    assert found[0] < -0.777 < found[1] < found[0] + 1e-5
    assert found[2] <= 0.123 <= found[3] < found[2] + 1e-12
