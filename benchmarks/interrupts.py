"""How long each command takes to stop after Ctrl-C, at several moments, and what it leaves."""

from __future__ import annotations

import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from common import machine, verdict

import bayes_msgarch as bm

STUDY = Path(__file__).parent.parent / "models" / "covid_sp500.toml"
STOPPED = (130, -signal.SIGINT)  # a shell shows both as 130
COMMANDS = {
    "fit": ["fit", "sp500", "--regimes", "3", "-o", "fit.nc"],
    "backtest": ["backtest", "sp500", "--start", "2015", "--test-size", "1500", "--horizon", "10"],
    "report": ["report", "sp500"],
    "run": ["run", str(STUDY)],
}


def interrupt(arguments: list[str], after: float) -> tuple[float, bool]:
    with tempfile.TemporaryDirectory() as folder:
        run = psutil.Popen(
            [sys.executable, "-m", "bayes_msgarch", *arguments],
            cwd=folder,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        time.sleep(after)
        children, began = run.children(recursive=True), time.perf_counter()
        run.send_signal(signal.SIGINT)
        error = run.communicate()[1]
        seconds = time.perf_counter() - began
        for path in (*Path(folder).rglob("*.nc"), *Path(folder).rglob("*.npz")):
            bm.load(path)
        left = [*psutil.wait_procs(children, timeout=1)[1], *Path(folder).rglob("*.part")]
        return seconds, run.returncode in STOPPED and b"Traceback" not in error and not left


def main() -> None:
    print(machine())
    for name, arguments in COMMANDS.items():
        seconds, clean = zip(*(interrupt(arguments, x) for x in (1, 3, 7, 13)), strict=True)
        print(f"{name:9}{' '.join(f'{x:.2f}' for x in seconds)} s; clean: {verdict(all(clean))}")


if __name__ == "__main__":
    main()
