"""The comparison of two processors notices each kind of disagreement."""

import numpy as np
import pytest
from compare_processors import compare

RESULTS = {
    "machine": "here",
    "log-likelihood/total": -1500.0,
    "gradient/omega": [3.0, np.nan],  # a regime may lack a parameter
    "filter/smoothed": [0.25, 0.75],
    "forecast/value_at_risk": [-2.0],
    "simulated/value_at_risk": [-6.0],
    "posterior/mean": [0.1, 0.8],
    "posterior/error": [0.01, 0.01],
}


@pytest.mark.parametrize(
    ("change", "agree"),
    [
        ({"log-likelihood/total": -1500 - 1e-10, "posterior/mean": [0.12, 0.78]}, True),
        ({"log-likelihood/total": -1500.0001}, False),
        ({"gradient/omega": [3.0, 0.0]}, False),
        ({"filter/smoothed": [0.25, np.nan]}, False),
        ({"forecast/value_at_risk": [-np.inf]}, False),
        ({"simulated/value_at_risk": [-6.00001]}, False),
        ({"posterior/mean": [0.1, 0.9]}, False),
        ({"posterior/error": [0.01, np.nan]}, False),
    ],
)
def test_only_rounding_and_monte_carlo_error_pass(change, agree, tmp_path):
    np.savez(tmp_path / "here.npz", **RESULTS)
    np.savez(tmp_path / "there.npz", **RESULTS | change)
    assert compare(tmp_path / "here.npz", tmp_path / "there.npz") == agree
