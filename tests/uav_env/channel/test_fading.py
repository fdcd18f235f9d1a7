import numpy as np
import pytest
from scipy import stats

from tests.oracles.closed_forms import correlation
from tests.support.scenarios import many


def test_shadowing_has_its_spread_and_correlation():
    db = 10 * np.log10(many(channel={"shadowing_db": 4, "shadowing_correlation_s": 2})[..., 3])
    assert (db.mean(), db.std(), db[0].std()) == pytest.approx((0, 4, 4), abs=0.6)
    assert db.std() == pytest.approx(4, rel=0.02)
    assert [correlation(db, lag) for lag in (1, 4)] == pytest.approx(np.exp([-0.25, -1]), abs=0.01)
    assert abs(correlation(db.T, 1)) < 0.02
    assert stats.kstest(db[::40].ravel() / 4, "norm").pvalue > 0.001


@pytest.mark.parametrize("k_db", [0, 10])
def test_rician_fading_has_unit_mean_and_its_k_factor(k_db):
    gain, k = many(channel={"rician_k_db": k_db})[..., 3], 10 ** (k_db / 10)
    direct = np.sqrt(1 - gain.var())
    assert gain.mean() == pytest.approx(1, abs=0.005)
    assert direct / (1 - direct) == pytest.approx(k, rel=0.05)
    assert stats.kstest(2 * (k + 1) * gain[:99].ravel(), stats.ncx2(2, 2 * k).cdf).pvalue > 0.001
    assert abs(correlation(gain, 1)) < 0.01
