"""Times dfweight and its peers as whole processes, CSV in to CSV out, and checks that they agree.

python benchmarks/run.py [NAME ...]     names of workloads, `growth` or `report`; by default everything
"""

import os
import shutil
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

from workloads import WORKLOADS, Workload, write

PEERS = Path(__file__).resolve().parent / "peers"
COMMANDS = {
    "dfweight": [Path(sys.executable).with_name("dfweight"), "calibrate", "--quiet"],
    "leafblower": [PEERS / ".venv/bin/python", PEERS / "with_leafblower.py"],
    "svy": [PEERS / ".venv/bin/python", PEERS / "with_svy.py"],
    "R survey": ["Rscript", PEERS / "with_survey.R"],
}
# For each workload: a peer, and its number of rows where the full size would take it hours.
RACES = {
    "rake": [("leafblower", None), ("svy", None)],
    "logit": [("R survey", None)],
    "replicates": [("svy", None)],
    "jackknife-linear": [("R survey", 2000)],
    "jackknife-raking": [("R survey", 2000)],
}
AGREEMENT = 1e-5
REPEATS = 5
LONG_RUN = 12  # seconds; a longer run is not repeated


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:,.0f} MB"


def apart(function, *arguments):
    """Run heavy work in another process: a child's peak memory starts from its parent's."""
    with get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def measure(program: str, folder: Path) -> Cost:
    """The median time and the peak memory."""
    (folder / "peer").mkdir(exist_ok=True)
    costs: list[Cost] = []
    while len(costs) < REPEATS and not (costs and costs[0].seconds > LONG_RUN):
        start = time.perf_counter()
        process = subprocess.Popen(COMMANDS[program], cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{program} failed on {folder.name}")
        costs.append(Cost(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6))
    return Cost(statistics.median(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


def largest_difference(folder: Path) -> float:
    """Between dfweight and the peer, relative, over all weights and standard errors."""
    import pandas as pd

    columns = [("weights.csv", "dfw_weight", "weight"), ("estimates.csv", "se", "se")]
    return max(
        (pd.read_csv(folder / "output" / file)[ours] / pd.read_csv(folder / "peer" / file)[theirs] - 1)
        .abs()
        .max(skipna=False)
        for file, ours, theirs in columns
        if (folder / "output" / file).exists()
    )


def run_ours(work: Workload, folder: Path) -> Cost:
    shutil.rmtree(folder, ignore_errors=True)
    apart(write, work, folder)
    return measure("dfweight", folder)


def race(name: str, scratch: Path) -> None:
    work, folder = WORKLOADS[name], scratch / name
    ours = run_ours(work, folder)
    if name not in RACES:
        print(f"| `{name}` | {work.rows:,} | {ours} | | | | |", flush=True)
    for peer, rows in RACES.get(name, []):
        if rows:
            run_ours(replace(work, rows=rows), folder)
        theirs = measure(peer, folder)
        difference = apart(largest_difference, folder)
        if not difference < AGREEMENT:
            sys.exit(f"{peer} and dfweight differ by {difference:.1g} on {name}")
        label = f"{peer} on {rows:,} rows" if rows else peer
        ratio = theirs.seconds / ours.seconds
        print(
            f"| `{name}` | {work.rows:,} | {ours} | {label} | {theirs} | {ratio:.1f} × | {difference:.0e} |", flush=True
        )


def growth(scratch: Path) -> None:
    print("\n| workload | rows | dfweight | at ten times the rows | time | memory |\n" + "| --- " * 6 + "|")
    for name in ("rake", "logit", "jackknife-linear"):
        work = WORKLOADS[name]
        small, large = (run_ours(replace(work, rows=work.rows * factor), scratch / name) for factor in (1, 10))
        ratios = f"{large.seconds / small.seconds:.1f} × | {large.megabytes / small.megabytes:.1f} ×"
        print(f"| `{name}` | {work.rows:,} | {small} | {large} | {ratios} |", flush=True)


def report_cost(scratch: Path) -> None:
    print("\n| workload | without the report | with it | its size |\n" + "| --- " * 4 + "|")
    for name, rows in (("jackknife-linear", 1_000_000), ("many-controls", 1_000_000)):
        costs = [
            run_ours(replace(WORKLOADS[name], rows=rows, report=report), scratch / name) for report in (False, True)
        ]
        size = (scratch / name / "output" / "report.html").stat().st_size / 1000
        print(f"| `{name}`, {rows:,} rows | {costs[0]} | {costs[1]} | {size:,.0f} kB |", flush=True)


STUDIES = {"growth": growth, "report": report_cost}


def main(names: list[str]) -> None:
    if unknown := set(names) - {*WORKLOADS, *STUDIES}:
        sys.exit(f"unknown workload {min(unknown)}; choose from {', '.join([*WORKLOADS, *STUDIES])}")
    if not shutil.which("Rscript") and any(peer == "R survey" for name in names for peer, _ in RACES.get(name, [])):
        sys.exit("R is needed: see docs/performance.md for the packages")
    print("| workload | rows | dfweight | peer | its cost | ratio | largest difference |\n" + "| --- " * 7 + "|")
    with TemporaryDirectory() as scratch:
        for name in names:
            STUDIES[name](Path(scratch)) if name in STUDIES else race(name, Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1:] or [*WORKLOADS, *STUDIES])
