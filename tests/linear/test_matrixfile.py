import os

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import ddestab as dd
from ddestab.errors import ModelWarning

A0, A1 = np.array([[-2.0, 1], [0, -3]]), np.array([[-5.0, 0], [0, 1]])
MARGIN = np.arccos(-0.4) / 21**0.5


def cell(*matrices):
    array = np.empty(len(matrices), dtype=object)
    for index, matrix in enumerate(matrices):
        array[index] = matrix
    return array


def saved(path, variables):
    savemat(path, variables) if path.suffix == ".mat" else np.savez(path, **variables)
    return path


@pytest.mark.parametrize(
    ("ending", "variables"),
    [
        *(
            (ending, variables)
            for ending in (".mat", ".npz")
            for variables in (
                {"A0": A0, "A1": A1, "tau": 0.3},
                {"A1": A0, "A2": A1, "delays": [0, 0.3]},
                {"A": A0.astype(int), "Ad": A1, "h": 0.3, "E": np.eye(2)},
                {"A0": A0, "A1": A1 / 2, "A2": A1 / 2, "tau1": 0.3, "tau2": 0.3},
                {"A": np.stack([A0, A1 / 2, A1 / 2], axis=2), "tau": [0.3, 0.3]},
                {"matrices": np.stack([A0, A1 / 2, A1 / 2]), "delays": [0, 0.3, 0.3]},
            )
        ),
        (".npz", {"A": np.stack([A0, A1]), "tau": [0, 0.3]}),
        (".mat", {"A": np.stack([A0, A1], axis=2), "tau": [0, 0.3]}),
        (".mat", {"A": sparse.csc_array(A0), "B": sparse.csc_array(A1), "tau": 0.3}),
        (".mat", {"plant": {"A": cell(A0, A1), "hA": [0, 0.3]}}),
    ],
)
def test_layouts(tmp_path, ending, variables):
    system = dd.load(saved(tmp_path / f"system{ending}", variables))
    found = dd.critical_delays(system, list(range(1, len(system.delays))))
    assert found.delay_margin == pytest.approx(MARGIN, rel=1e-12)


@pytest.mark.parametrize("ending", [".mat", ".npz"])
@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"M": A0, "tau": 1}, "expected matrices A0.*found M, tau"),
        ({"A0": A0, "A1": A1}, "delays tau"),
        ({"A0": A0, "A2": A1, "tau": 1}, "must follow on"),
        ({"A0": A0, "A1": A1, "tau": [0, 1, 2]}, "2 matrices need"),
        ({"A0": A0, "A1": A1, "tau": -1}, "negative"),
        ({"A0": A0, "A1": A1, "tau": 1, "delays": 2}, "more than once"),
        ({"A0": A0, "A1": np.eye(3), "tau": 1}, "one shape"),
        ({"A0": A0, "A1": 1j * A1, "tau": 1}, "real numbers"),
        ({"A0": A0, "A1": "text", "tau": 1}, "real numbers"),
        ({"A0": A0, "A1": A1, "tau": 1, "E": A0}, "matrix E"),
        ({"A0": A0, "A1": A1, "tau": 1, "H": A0, "hH": 1}, "neutral"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, ending, variables, message):
    with pytest.raises(dd.DDEStabError, match=f"system{ending}: .*{message}"):
        dd.load(saved(tmp_path / f"system{ending}", variables))


def test_a_matrix_that_is_left_out_is_mentioned(tmp_path):
    with pytest.warns(ModelWarning, match="K is not part"):
        dd.load(saved(tmp_path / "system.npz", {"A0": A0, "A1": A1, "K": A1, "tau": 1}))


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "sprung"),)

    with pytest.raises(dd.ModelError, match="never loaded"):
        dd.load(saved(tmp_path / "system.npz", {"A": cell(Trap()), "tau": 1}))
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("ending", [".mat", ".npz"])
def test_damaged_and_missing_files(tmp_path, ending):
    path = saved(tmp_path / f"system{ending}", {"A0": A0, "A1": A1, "tau": 1})
    for content in (path.read_bytes()[:150], b"", b"x'=-x\n" * 40):
        path.write_bytes(content)
        with pytest.raises(dd.ModelError, match="cannot read"):
            dd.load(path)
    with pytest.raises(dd.ModelError, match="No such file"):
        dd.load(tmp_path / f"missing{ending}")
