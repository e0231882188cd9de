import numpy as np
import pytest

from fst.dense.exponentials import scaled_rows


@pytest.mark.usefixtures("either_way")
def test_the_quick_exponential_is_good_to_the_last_places():
    scores = np.append([0.0, -np.inf, -701], -(np.random.default_rng(0).random(997) ** 4) * 699)[None]
    weights, peaks = scaled_rows(scores, 1004)
    assert peaks.tolist() == [0] and not weights[0, [1, 2, 1000, 1003]].any()
    assert weights[0, 3:1000] == pytest.approx(np.exp(scores[0, 3:]), rel=1e-15, abs=0)


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize("size", [1, 3, 4, 5, 9])
def test_a_peak_is_found_in_any_column(size):
    scores = np.vstack([np.eye(size) - 5, np.full(size, -np.inf)])
    weights, peaks = scaled_rows(scores, size + 1)
    assert peaks.tolist() == [-4] * size + [0] and scores.flags.writeable
    assert weights == pytest.approx(np.pad(np.exp(scores - peaks[:, None]), ((0, 0), (0, 1))))
