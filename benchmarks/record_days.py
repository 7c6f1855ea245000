"""On the day after a series' largest move, is the default forecast far above one regime's without
a warning?"""

from __future__ import annotations

from pathlib import Path

import pandas as pd
from common import machine, verdict
from panel import bars_of, listing, make_parser, resumably

import bayes_msgarch as bm
from bayes_msgarch.doubts.doubt import held_back

SERIES, FEWEST, MOST, FAR = 100, 500, 2500, 1.5


def after_the_record(path: Path) -> pd.DataFrame:
    returns = bm.log_returns(bars_of(path)["close"])
    sample = bm.as_given(returns[: returns.iloc[FEWEST:].abs().idxmax()].iloc[-MOST:])
    figures = []
    for regimes in (1, 2):
        fit = bm.MSGARCH(regimes).fit(sample, cores=1, random_seed=1, progressbar=False)
        with held_back() as doubts:
            figures.append(fit.forecast(0.01)["value_at_risk"].item())
    codes = " ".join(x.code for x in doubts)
    return pd.DataFrame({"ratio": [figures[1] / figures[0]], "codes": codes})


def main() -> None:
    given = make_parser(__doc__).parse_args()
    tested = listing(given.folder, "test", "both", most=given.most).head(SERIES)
    jobs = {name: [path] for name, path in tested["path"].items()}
    table = pd.concat(resumably(after_the_record, jobs, given.output / "record", given.workers))
    warned = table["codes"] != ""
    far = table["ratio"] > FAR
    print(machine())
    print(
        f"{far.sum()} of {len(table)} forecasts are above {FAR} times one regime's, and "
        f"{(far & ~warned).sum()} of them are silent: {verdict(not (far & ~warned).any())}. The "
        f"largest silent ratio is {table['ratio'][~warned].max():.2f}. {warned.sum()} warn."
    )


if __name__ == "__main__":
    main()
