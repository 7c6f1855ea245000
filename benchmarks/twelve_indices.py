"""Sets the results of models/indices_omari.toml beside arch's AR(1)-GJR with skewed Student errors.

Give it the study's backtest_paper.csv.
"""

from __future__ import annotations

import sys
from pathlib import Path

import pandas as pd

REFERENCE = Path(__file__).parent.parent / "tests" / "reference" / "arch_backtest.csv"


def main() -> None:
    theirs = pd.read_csv(REFERENCE).assign(model="arch")
    table = pd.concat([theirs, pd.read_csv(sys.argv[1])], join="inner", ignore_index=True)
    table["passed"] = table[["uc_p", "cc_p"]].min(axis=1) >= 0.05
    losses = table.pivot(index=["level", "series"], columns="model", values="quantile_loss")
    lower = losses.lt(losses["arch"], axis=0).groupby("level").sum().T
    found = {"loss": losses.groupby("level").mean().T.round(5), "series with a lower loss": lower}
    found["passed"] = table.groupby(["model", "level"])["passed"].sum().unstack()
    print(pd.concat(found, axis=1).to_string())
    print(f"Cells that fail:\n{table[~table['passed']].round(4).to_string(index=False)}")


if __name__ == "__main__":
    main()
