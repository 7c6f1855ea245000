import numpy as np
from arch import arch_model

import bayes_msgarch as bm
from bayes_msgarch.inference.maximum_likelihood import maximise
from bayes_msgarch.inference.options import Options


def maximum(model, returns):
    return maximise(
        model.definition.prior, returns.to_numpy(), None, Options.check("ml", random_seed=0)
    )


def test_robust_errors_agree_with_arch_under_a_wrong_law():
    returns = bm.datasets.load("wti")  # whose tails are far from normal
    theirs = arch_model(returns).fit(disp="off", cov_type="robust", backcast=returns.var())
    ours = maximum(bm.MSGARCH(1, "garch", "normal", mean="constant"), returns)
    labels = ["mu", "omega[0]", "alpha[0]", "beta[0]"]
    np.testing.assert_allclose([ours.robust_errors[x] for x in labels], theirs.std_err, rtol=0.02)
    assert ours.robust_errors["alpha[0]"] > 1.5 * ours.standard_errors["alpha[0]"]


def test_robust_errors_are_missing_where_the_classical_ones_are(sp_sample):
    found = maximum(bm.MSGARCH(1), sp_sample[:1490])
    assert list(found.robust_errors) == list(found.standard_errors)
    assert [label for label, x in found.robust_errors.items() if np.isnan(x)] == ["alpha[0]"]
