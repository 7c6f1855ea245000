import numpy as np
from arch import arch_model

import bayes_msgarch as bm


def test_robust_errors_agree_with_arch_under_a_wrong_law():
    returns = bm.datasets.load("wti")  # whose tails are far from normal
    theirs = arch_model(returns).fit(disp="off", cov_type="robust", backcast=returns.var())
    ours = bm.MSGARCH(1, "garch", "normal", mean="constant").fit_ml(bm.as_given(returns)).summary()
    np.testing.assert_allclose(ours["robust_se"].iloc[:4], theirs.std_err, rtol=0.02)
    assert ours["robust_se"]["alpha[0]"] > 1.5 * ours["se"]["alpha[0]"]


def test_robust_errors_are_missing_where_the_classical_ones_are(sp_sample):
    found = bm.MSGARCH(1).fit_ml(sp_sample[:1490]).summary()
    for kind in ("se", "robust_se"):
        assert list(found.index[found[kind].isna()]) == ["alpha[0]"]
