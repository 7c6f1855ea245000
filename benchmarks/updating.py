"""refit="auto" on the S&P 500 in 2020, against full refits on sampled days. Two minutes."""

from __future__ import annotations

import numpy as np
import pandas as pd
from common import machine, sp_sample, timed, value_at_risk_with_error, verdict

import bayes_msgarch as bm

DAYS, SEEDS, LEVELS = 252, range(1, 7), (0.01, 0.05)
SAMPLED = np.arange(20, DAYS, 21)


def main() -> None:
    print(machine())
    model, returns, rows = bm.MSGARCH(), sp_sample(), []
    bm.backtest(model, returns[:300], 5, random_seed=0, progressbar=False)  # compiles
    runs = [
        timed(bm.backtest, model, returns, DAYS, random_seed=x, progressbar=False) for x in SEEDS
    ]
    fixed = bm.backtest(model, returns, DAYS, refit=None, random_seed=1, progressbar=False)
    auto = np.array([x.forecasts["value_at_risk"][0] for x, _ in runs])
    for day in SAMPLED:
        fit, seconds = timed(
            model.fit, returns[: day - DAYS], random_seed=1000 + day, progressbar=False
        )
        for n, level in enumerate(LEVELS):
            risk, error = value_at_risk_with_error(fit, level)
            rows.append(
                {
                    "date": returns.index[day - DAYS].date(),
                    "level": level,
                    "refit": risk,
                    "refit_error": error,
                    "auto": auto[0, day, n],
                    "auto_error": auto[:, day, n].std(ddof=1),
                    "auto_mean": auto[:, day, n].mean(),
                    "fixed": fixed.forecasts["value_at_risk"][0, day, n].item(),
                    "seconds": seconds,
                }
            )
    table = pd.DataFrame(rows)
    error = np.hypot(table["refit_error"], table["auto_error"])
    table["z"] = (table["auto"] - table["refit"]) / error
    # The mean over the seeds shows a bias that one run's noise would hide.
    table["z_of_mean"] = (table["auto_mean"] - table["refit"]) / np.hypot(
        table["refit_error"], table["auto_error"] / np.sqrt(len(SEEDS))
    )
    table["z_fixed"] = (table["fixed"] - table["refit"]) / error
    print(table.round(4).to_string())
    for name, column in (("z", "auto"), ("z_of_mean", "auto_mean"), ("z_fixed", "fixed")):
        gaps = np.abs(table[column] / table["refit"] - 1)
        print(
            f"{column:10} root mean square z {np.sqrt(np.mean(table[name] ** 2)):.2f}, largest "
            f"{table[name].abs().max():.2f}, {verdict(table[name].abs().max() < 3.5)}; "
            f"relative gap: mean {gaps.mean():.2%}, largest {gaps.max():.2%}"
        )
    cost, daily = np.mean([x for _, x in runs]), DAYS * table["seconds"].mean()
    print(
        "Fits:",
        [len(x.refits()) for x, _ in runs],
        "all converged:",
        all(x.refits()["converged"].all() for x, _ in runs),
    )
    print(
        f"auto {cost:.1f} s; {DAYS} refits at the sampled days' mean cost {daily:.0f} s; "
        f"1/{daily / cost:.0f}, {verdict(20 * cost < daily)}"
    )


if __name__ == "__main__":
    main()
