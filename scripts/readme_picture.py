"""Draws the README's picture."""

import io
from pathlib import Path

import matplotlib.pyplot as plt
from store_notebooks import small_png

import bayes_msgarch as bm

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "images" / "overview.png"


def draw() -> plt.Figure:
    returns = bm.datasets.load("sp500")
    options = {"random_seed": 1, "progressbar": False}
    sample = returns["2012-01-20":"2020-12-29"]
    result = bm.backtest({"default model": bm.MSGARCH()}, sample, test_size=252, **options)
    spells = bm.MSGARCH(
        2, "gjr", "skew_student", switching="level", priors="spells", mean="constant"
    )
    fit = spells.fit(returns["2005":], **options)

    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.4), layout="constrained")
    bm.plots.value_at_risk(result, level=0.01, ax=left)
    left.set_title("S&P 500 in 2020: the default model's value at risk", loc="left", pad=24)
    bm.plots.regime_episodes(fit, ax=right)
    right.set_title("S&P 500 since 2005: its turbulent spells", loc="left", pad=24)
    right.legend(
        right.get_legend().legend_handles,
        ["turbulent, with hindsight", "as known at the time"],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=2,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
    )
    return figure


if __name__ == "__main__":
    png = io.BytesIO()
    draw().savefig(png, format="png", dpi=130)
    PICTURE.write_bytes(small_png(png.getvalue()))
