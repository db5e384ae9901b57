"""Prints the table of a scaling study and draws it, from the records in a folder. It needs no MPI.

    python examples/scaling/report.py FOLDER

Records that differ in the problem or the versions are different studies, and get a table and a plot each.
"""

import argparse
import json
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import NamedTuple


class Point(NamedTuple):
    """The runs of one solver on one number of ranks."""

    ranks: int
    unknowns: int
    oversubscribed: bool
    method: str
    iterations: int
    seconds: float
    fastest: float
    slowest: float
    runs: int
    #: Why one of the runs missed the tolerance. The point's times then mean nothing.
    failure: str


def title_of(record):
    size = "{m} x {m} grid".format(**record) + (" a rank" if record["scaling"] == "weak" else "")
    problem = "{scaling} scaling, {size}, alpha = {alpha}, rtol = {rtol}".format(
        size=size, **record
    ).capitalize()
    versions = (
        version if name == "MPI" else f"{name} {version}" for name, version in record["versions"].items()
    )
    return f"{problem}\n{', '.join(versions)}"


def read(folder):
    """The records by study, solver and number of ranks."""
    studies = defaultdict(lambda: defaultdict(lambda: defaultdict(list)))
    for path in sorted(folder.glob("*.jsonl")):
        for number, line in enumerate(path.read_bytes().splitlines(), 1):
            if not line.strip():
                continue
            try:
                record = json.loads(line)
                summarise([record])
                studies[title_of(record)][record["solver"]][record["ranks"]].append(record)
            except (ValueError, KeyError, TypeError) as error:
                sys.exit(f"{path}, line {number}: not a record of measure.py's ({error!r})")
    return studies


def summarise(records):
    times = [record["seconds"] for record in records]
    return Point(
        ranks=records[0]["ranks"],
        unknowns=records[0]["unknowns"],
        oversubscribed=any(record["oversubscribed"] for record in records),
        method=" or ".join(sorted({record["method"] for record in records})),
        iterations=max(record["iterations"] for record in records),
        seconds=median(times),
        fastest=min(times),
        slowest=max(times),
        runs=len(records),
        failure=next((record["failure"] for record in records if record["failure"]), ""),
    )


def efficiencies(points):
    """By ranks: the unknowns that a rank solves in a second, over that on the fewest ranks."""
    rates = {
        point.ranks: point.unknowns / (point.ranks * point.seconds) for point in points if not point.failure
    }
    return {ranks: rate / rates[min(rates)] for ranks, rate in rates.items()}


def table(study):
    best = {point.ranks: point.seconds for point in study.get("petsc", []) if not point.failure}
    rows = [["Solver", "Ranks", "Unknowns", "Iterations", "Runs", "Seconds", "Range", "Efficiency", "Ratio"]]
    for solver, points in study.items():
        efficiency = efficiencies(points)
        for point in points:
            row = [
                f"petsc: {point.method}" if solver == "petsc" else solver,
                f"{point.ranks}*" if point.oversubscribed else f"{point.ranks}",
                f"{point.unknowns:,}",
                f"{point.iterations}",
                f"{point.runs}",
            ]
            if point.failure:
                row += ["failed", point.failure, "", ""]
            else:
                row += [f"{point.seconds:.3g}", f"{point.fastest:.3g} to {point.slowest:.3g}"]
                row.append(f"{efficiency[point.ranks]:.2f}")
                row.append(f"{best[point.ranks] / point.seconds:.2f}" if point.ranks in best else "")
            rows.append(row)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    ]
    if best:
        lines.append("The ratio is the time of PETSc's fastest over the solver's.")
    if any(point.oversubscribed for points in study.values() for point in points):
        lines.append("* More ranks than cores: these times say nothing about scaling.")
    return "\n".join(lines)


def draw(row, title, study):
    """Into one row of the figure."""
    row.suptitle(title, fontsize="medium", parse_math=False)
    time, efficiency = row.subplots(1, 2)
    for index, (solver, points) in enumerate(study.items()):
        points = [point for point in points if not point.failure]
        if not points:
            continue
        style = {"color": "black" if solver == "petsc" else f"C{index}", "marker": "o"}
        ranks = [point.ranks for point in points]
        seconds = [point.seconds for point in points]
        ratios = list(efficiencies(points).values())
        label = "PETSc's fastest" if solver == "petsc" else solver
        time.plot(ranks, seconds, label=label, **style)
        time.vlines(ranks, [p.fastest for p in points], [p.slowest for p in points], color=style["color"])
        time.plot(
            ranks, [s * ratio for s, ratio in zip(seconds, ratios, strict=True)], ":", color=style["color"]
        )
        efficiency.plot(ranks, ratios, **style)
    time.plot([], [], ":", color="grey", label="ideal")
    efficiency.axhline(1, linestyle=":", color="grey")
    time.set(ylabel="seconds, with the set-up", yscale="log")
    time.yaxis.set_major_formatter("{x:g}")
    time.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "25" else "")
    efficiency.set(ylabel="parallel efficiency", ylim=(0, max(1.1, efficiency.get_ylim()[1])))
    marks = {p.ranks: "*" if p.oversubscribed else "" for points in study.values() for p in points}
    for axes in time, efficiency:
        axes.set(xscale="log", xlabel="ranks (* more than cores)" if any(marks.values()) else "ranks")
        axes.set_xticks(list(marks), [f"{ranks}{mark}" for ranks, mark in marks.items()])
        axes.set_xticks([], minor=True)
        axes.grid(alpha=0.3)
    efficiency.legend(*time.get_legend_handles_labels(), loc="upper left", bbox_to_anchor=(1, 1))


def report(folder):
    """Returns the exit status, which is 1 if a run has missed the tolerance."""
    studies = {
        title: {solver: [summarise(runs[ranks]) for ranks in sorted(runs)] for solver, runs in study.items()}
        for title, study in sorted(read(folder).items())
    }
    if not studies:
        sys.exit(f"There are no records in {folder}.")
    for title, study in studies.items():
        print(title, table(study), sep="\n\n", end="\n\n")

    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4 * len(studies)), layout="constrained")
    rows = figure.subfigures(len(studies), squeeze=False)[:, 0]
    for row, (title, study) in zip(rows, studies.items(), strict=True):
        draw(row, title, study)
    try:
        figure.savefig(folder / "scaling.png", dpi=110)
    except OSError as error:
        sys.exit(f"Cannot write the plot to {folder}: {error.strerror}")
    print(f"The plot is {folder / 'scaling.png'}.")
    return int(
        any(point.failure for study in studies.values() for points in study.values() for point in points)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    sys.exit(report(parser.parse_args().folder))
