import numpy as np
import pytest
from known import CROSSINGS, MACKEY_GLASS_HOPF, MACKEY_GLASS_L1

import ddestab as dd
from ddestab.stability.normal_form import hopf_normal_form


@pytest.mark.parametrize("row", CROSSINGS)
def test_rankovic(rankovic, row):
    assert hopf_normal_form(rankovic.with_parameters(tau=row[0]), row[4]).l1 == pytest.approx(row[5], abs=1e-8)


def test_mackey_glass():
    model = dd.load("mackey-glass").with_parameters(tau=MACKEY_GLASS_HOPF)
    assert hopf_normal_form(model, 15**0.5).l1 == pytest.approx(MACKEY_GLASS_L1, abs=1e-8)


def test_the_normal_form_itself():
    model = dd.Model({"x": "-2*y + (3*x - 5*y)*(x^2 + y^2)", "y": "2*x + (5*x + 3*y)*(x^2 + y^2)"})
    assert hopf_normal_form(model, 2).c1 == pytest.approx(2 * (3 + 5j))


def test_a_point_that_is_no_hopf_point_is_refused():
    with pytest.raises(dd.ModelError, match="no Hopf point"):
        hopf_normal_form(dd.load("hutchinson"), np.pi)
