"""Counts what a solve sends and stores as the ranks grow in number, each with the same rows.

    python benchmarks/counts.py --ranks 1 4 16 64

Only --model times anything, so the ranks may outnumber the cores. Each figure is the greatest of
any rank. It needs Linux.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
#: The table's headings, and where each figure is in a record.
COLUMNS = {
    "Iterations": ("solve", "iterations"),
    "Messages an iteration": ("iteration", "messages"),
    "Bytes": ("iteration", "bytes"),
    "Reductions": ("iteration", "reductions"),
    "Set-up: messages": ("set-up", "messages"),
    "kB": ("set-up", "kB"),
    "Partners": ("solve", "partners"),
    "Set-up: reductions": ("set-up", "reductions"),
    "Gathers": ("set-up", "gathers"),
    "All-to-alls": ("set-up", "all_to_alls"),
    "Collectives' kB": ("set-up", "collective kB"),
    "Peak, MB": ("solve", "peak MB"),
}
#: For the model: whom each case has to beat, the ranks, the latencies, and the sides that are timed.
PEERS = dict.fromkeys(["S3LQ", "Auto, skew"], ("lsqr", "cgne"))
PEERS |= dict.fromkeys(["Auto, general", "Splitting"], ("cgne, general", "gmres, general", "lsqr, general"))
MODEL_RANKS = 1024
LATENCIES = 2e-6, 20e-6
SIDES = 40, 200


def compile_counters(folder):
    library = Path(folder) / "counts.so"
    command = ["mpicc", "-O", "-Wall", "-shared", "-fPIC", HERE / "counts.c", "-o", library]
    # conda's mpicc calls a compiler that may not be installed.
    subprocess.run(command, env={"OMPI_CC": "cc", "MPICH_CC": "cc", **os.environ}, check=True)
    return library


def measure(library, ranks, measurement, side, strips=False, cases=()):
    """For each case, the record of counts_rank.py."""
    command = ["mpirun", "-n", ranks, sys.executable, HERE / "counts_rank.py"]
    command += library, measurement, side, int(strips)
    environment = {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OPENBLAS_NUM_THREADS": "1",
        **os.environ,
    }
    output = subprocess.check_output([*map(str, command), *cases], env=environment, text=True)
    return json.loads(output.splitlines()[-1])


def table(results):
    rows = [["Case", "Ranks", *COLUMNS], ["---"] * (2 + len(COLUMNS))]
    for case in next(iter(results.values())):
        for ranks, records in results.items():
            figures = [records[case][part][name] for part, name in COLUMNS.values()]
            rows.append([case, str(ranks), *(f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in figures)])
    return markdown(rows)


def markdown(rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def predicted(case, counts, times, rows, latency, with_set_up):
    """The seconds of a solve on MODEL_RANKS ranks that have so many rows each.

    The time on 2 ranks is taken as linear in the rows. Each message adds one latency, and a collective one
    for each level of a binary tree.
    """
    seconds = {}
    for part in "set-up", "iteration":
        small, large = (measured[case][part] for measured in times)
        work = small + (large - small) * (rows - SIDES[0] ** 2) / (SIDES[1] ** 2 - SIDES[0] ** 2)
        traffic = counts[case][part]
        collectives = traffic["reductions"] + traffic["gathers"] + traffic["all_to_alls"]
        seconds[part] = work + latency * (traffic["messages"] + collectives * math.log2(MODEL_RANKS))
    return with_set_up * seconds["set-up"] + counts[case]["solve"]["iterations"] * seconds["iteration"]


def lead_ends(case, counts, times, *conditions):
    """The most rows a rank at which one of PETSc's solvers is as quick."""
    for rows in (round(10 ** (tenths / 10)) for tenths in range(60, 29, -1)):
        ours, *theirs = (predicted(name, counts, times, rows, *conditions) for name in (case, *PEERS[case]))
        if min(theirs) <= ours:
            return "no lead" if rows == 10**6 else f"{float(f'{rows:.1g}'):,.0f}"
    return "under 1,000"


def model_table(counts, times):
    conditions = [(latency, with_set_up) for latency in LATENCIES for with_set_up in (True, False)]
    headings = [
        f"{latency * 1e6:g} µs, {'first' if first else 'later'} solve" for latency, first in conditions
    ]
    rows = [[case, *(lead_ends(case, counts, times, *one) for one in conditions)] for case in PEERS]
    return markdown([["Case", *headings], ["---"] * (1 + len(headings)), *rows])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 4, 16, 64])
    parser.add_argument("--side", type=int, default=100, help="a rank has side x side points of the grid")
    parser.add_argument("--strips", action="store_true", help="put the ranks in a line, and not in a square")
    parser.add_argument("--cases", nargs="+", default=[], help="some of CASES in counts_rank.py")
    parser.add_argument("--json", action="store_true", help="print all figures, and not the table")
    parser.add_argument("--model", action="store_true", help="time 2 ranks, and predict where the lead ends")
    options = parser.parse_args()
    if options.model and (options.cases or options.strips or options.ranks[-1] < 9):
        parser.error("--model needs all cases, and a last run on a square of at least 9 ranks")
    with tempfile.TemporaryDirectory() as folder:
        library = compile_counters(folder)
        problem = options.side, options.strips, options.cases
        results = {ranks: measure(library, ranks, "count", *problem) for ranks in options.ranks}
        print(json.dumps(results) if options.json else table(results))
        if options.model:
            times = [measure(library, 2, "seconds", side) for side in SIDES]
            print(f"\n{model_table(results[options.ranks[-1]], times)}")


if __name__ == "__main__":
    main()
