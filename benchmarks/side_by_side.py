"""This code beside an earlier release, taking turns. About ten minutes, on an idle machine.

    git worktree add ../earlier 4bb1126
    python benchmarks/side_by_side.py ../earlier [--parts fits gradients ...]

Calls are timed once their code is compiled, and commands from their start to their end. R's MSGARCH
is timed too, if Rscript can load it.
"""

from __future__ import annotations

import argparse
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import update_command
from common import in_r, machine
from side_by_side_tasks import MODELS, QUESTIONS, RETURNS

from bayes_msgarch.data.examples import load_prices
from bayes_msgarch.engine.jit import host

Codes = dict[str, Path]
FIT_ML = 'replicate(3, system.time(FitML(spec, y))[["elapsed"]])'


@contextmanager
def turns(codes: Codes) -> Iterator[Callable[..., pd.DataFrame]]:
    """Gives a function that runs a task on each release in turn, for several rounds."""
    with ExitStack() as stack:
        workers = {
            name: stack.enter_context(
                subprocess.Popen(
                    [sys.executable, str(code / "benchmarks" / "side_by_side_tasks.py")],
                    env=os.environ | {"PYTHONPATH": str(code)},
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    encoding="utf-8",
                )
            )
            for name, code in codes.items()
        }

        def run(rounds: int, *task: Any) -> pd.DataFrame:
            rows = []
            for seed in range(1, rounds + 1):
                for name, worker in workers.items():
                    print(json.dumps([*task, seed]), file=worker.stdin, flush=True)
                    rows.append({"code": name, **json.loads(worker.stdout.readline())})
            return pd.DataFrame(rows).set_index("code")

        yield run


def show(label: str, figures: Any, unit: str = "s", higher_is_better: bool = False) -> None:
    gain = (figures["old"] / figures["new"]) ** (-1 if higher_is_better else 1)
    line = f"{label:46}{figures['old']:9.4g} ->{figures['new']:9.4g} {unit:4}{gain:6.2f} times"
    print(line, flush=True)


def fits(codes: Codes, _: Path) -> None:
    with turns(codes) as run:
        for name in MODELS:
            runs = run(3 if name == "skewed stable" else 7, "fit", name)
            sums = runs.groupby("code").sum()
            seconds = runs["seconds"].groupby("code").median()
            show(f"fit, {name}", seconds)
            show("  effective draws a second", sums["effective"] / sums["seconds"], "", True)
            print(f"  converged, of {len(runs) // 2}:", sums["converged"].astype(int).to_dict())
            if name == "default" and (theirs := in_r(FIT_ML, RETURNS)):
                print(f"  FitML {min(theirs):.2f} s, of which {seconds['new'] / min(theirs):.2f}")


def gradients(codes: Codes, _: Path) -> None:
    """The exact ones, and the rough ones that NUTS takes."""
    cases = [("student", ""), ("skew_stable", "")]
    cases += [("student", "znver3")] if "+avx2" in host()[1] else []  # the last without AVX-512
    with turns(codes) as run:
        for rule, rough in itertools.product(("haas", "gray", "klaassen"), (False, True)):
            rounds = [[run(1, "gradient", rule, *x, rough) for x in cases] for _ in range(10)]
            best = [
                1e6 * pd.concat(runs)["seconds"].groupby("code").min()
                for runs in zip(*rounds, strict=True)
            ]
            for case, microseconds in zip(cases, best, strict=True):
                show(" ".join(("rough" if rough else "exact", rule, *case)), microseconds, "us")
            print("  stable over Student:", (best[1] / best[0]).round(2).to_dict())


def questions(codes: Codes, _: Path) -> None:
    with turns(codes) as run:
        for name in QUESTIONS:
            runs = run(30 if "ten-day" in name else 5, "ask", name).groupby("code")
            show(name, runs["seconds"].median())
            if "ten-day" in name:
                spread = runs["value_at_risk"].agg(["mean", "std"]).round(4)
                print("  its 1% VaR over seeds:", spread.to_dict("index"))


def updates(codes: Codes, work: Path) -> None:
    one = pd.DataFrame(update_command.one_fit(codes, work, 5)).loc["wall"]
    show("bayes-msgarch update", one)
    many = update_command.many_fits(codes["new"], work, 200)["wall"]
    print(f"  200 fits: {many:.1f} s, which is {many / one['new']:.1f} times one")


def reports(codes: Codes, work: Path) -> None:
    load_prices("sp500")[-2771:].rename("close").to_csv(work / "prices.csv")
    lines = (
        "forecast prices.csv --auto --regimes 1",
        "fit prices.csv --regimes 2",
        "report prices.csv --auto",
        "report prices.csv --regimes 2",
    )
    for line in lines:
        rounds = [
            {
                name: update_command.command(code, work, *line.split(), "--seed", "1")["wall"]
                for name, code in codes.items()
            }
            for _ in range(4)
        ]
        # The first round fills the caches on disk.
        show(f"bayes-msgarch {line}", pd.DataFrame(rounds[1:]).mean())


def main() -> None:
    parts = {x.__name__: x for x in (fits, gradients, questions, updates, reports)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path, help="a checkout of the earlier release")
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    given = parser.parse_args()
    print(machine(), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        checkouts = {"old": given.earlier, "new": update_command.NEW}
        codes = {name: update_command.installed(x, work / name) for name, x in checkouts.items()}
        for name, checkout in checkouts.items():  # each release's tasks know its private names
            shutil.copytree(checkout / "benchmarks", codes[name] / "benchmarks")
        for part in given.parts:
            parts[part](codes, work)


if __name__ == "__main__":
    main()
