"""Turns the benchmark's raw results into Markdown tables and a plot."""

import re
from statistics import median

import numpy as np
from matplotlib.figure import Figure

#: Each case's title, and its target for the fastest peer's time over the slowest of ours.
CASES = {
    "paper": ("The paper's convection, α = 0.05", 5),
    "2D": ("2D, variable coefficients, α = 0.05", 4),
    "3D": ("3D, variable coefficients, α = 0.1", 3.5),
    "first": ("The paper's, α = 0.8, first solve", 2.5),
    "later": ("The paper's, α = 0.8, later solves", 4),
    "mesh": ("Triangle mesh in RCM order, α = 0.1", 1.8),
    "small": ("The paper's, 10⁴ rows a rank, α = 0.05", 1.5),
    "portable": ("Portable kernels, the paper's, α = 0.3", 1),
    "others": ("Other methods, the paper's, α = 0.3", None),
    "skew": ("Skew-symmetric, two unknowns a node", None),
    "general": ("A general matrix, against lsqr", 0.95),
    "shuffled": ("Triangle mesh in random order, α = 1.5", None),
}
#: The vectors that a method updates at every second step.
REGISTERS = {"S3MR": 3, "S3LQ": 2}


def seconds(contender):
    return None if contender["failure"] else median(contender["seconds"])


def fastest_peer(result):
    return min((c for c in result["peers"] if seconds(c)), key=seconds, default=None)


def ratio(result):
    """The fastest peer's time over the slowest of ours; NaN if one of ours failed."""
    times, peer = [seconds(c) for c in result["ours"]], fastest_peer(result)
    return seconds(peer) / max(times) if peer and all(times) else np.nan


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return (
        f"## {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines) if rows else ""
    )


def each(results, kind):
    for name, by_ranks in results.get(kind, {}).items():
        for ranks, result in sorted(by_ranks.items()):
            yield name, ranks, result


def cell(contender):
    if contender["failure"]:
        return f"{contender['label']}: {contender['failure']}"
    times = contender["seconds"]
    spread = f"{min(times):.3g} to {max(times):.3g}; {contender['iterations']} its"
    return f"{contender['label']}: {median(times):.3g} s ({spread})"


def speed_rows(results):
    for name, ranks, result in each(results, "speed"):
        title, target = CASES[name]
        if peer := fastest_peer(result):
            own = ", ".join(
                f"{c['label']} {seconds(c):.3g}" if seconds(c) else cell(c) for c in result["ours"]
            )
            yield (
                title,
                ranks,
                own,
                f"{peer['label']} {seconds(peer):.3g}",
                f"{ratio(result):.2f}",
                target or "",
            )


def kernel_rows(results):
    for name, ranks, result in each(results, "speed"):
        rate = results.get("bandwidth", {}).get("None", {}).get(ranks)
        for contender in result["ours"] if rate and name in ("paper", "2D", "3D", "mesh") else []:
            matrix = float(re.search(r"([\d.]+) bytes a row", contender["kernels"])[1])
            moved = matrix + 24 + 8 * REGISTERS[contender["label"]]
            achieved = moved * result["rows"] * contender["iterations"] / median(contender["seconds"])
            yield (
                CASES[name][0],
                ranks,
                contender["label"],
                f"{moved:.0f}",
                f"{achieved / rate:.0%} of {rate / 1e9:.0f} GB/s",
            )


def tables(results, machine):
    shifts = [
        (
            ranks,
            f"{median(r['ours']):.3g}",
            f"{r['label']} {median(r['peer']):.3g} {r['missed']}",
            f"{median(r['peer']) / median(r['ours']):.1f}",
        )
        for _, ranks, r in each(results, "shifts")
    ]
    scale = [
        (
            f"{r['rows']:.2g}",
            ranks,
            f"{1e9 * seconds(r) / r['rows'] / r['iterations']:.2f}",
            f"{r['bytes'] / r['rows']:.0f}",
        )
        for _, ranks, r in each(results, "scale")
    ]
    messages = [
        (ranks, label, *(f"{count:.0f}" for count in counts))
        for _, ranks, result in each(results, "messages")
        for label, counts in result.items()
    ]
    everything = [
        (CASES[name][0], ranks, "; ".join(map(cell, r["ours"] + r["peers"])))
        for name, ranks, r in each(results, "speed")
    ]
    sections = [
        f"# PETSc {machine['petsc']} on {machine['processor']}\n",
        table(
            "Speed",
            ["Problem", "Ranks", "skewksp (s)", "Fastest peer (s)", "Ratio", "Target"],
            list(speed_rows(results)),
        ),
        table(
            "Kernels",
            ["Problem", "Ranks", "Method", "Bytes a row and step", "Share of the bandwidth"],
            list(kernel_rows(results)),
        ),
        table("16 shifts", ["Ranks", "solve_shifts (s)", "16 solves (s)", "Ratio"], shifts),
        table("Scale", ["Unknowns", "Ranks", "ns an unknown and iteration", "Bytes an unknown"], scale),
        table("Communication", ["Ranks", "Solver", "Iterations", "Messages", "Reductions"], messages),
        table("All contenders", ["Problem", "Ranks", "Median (range; iterations)"], everything),
    ]
    return "\n".join(filter(None, sections))


def plot(results, machine, path):
    names = [name for name in list(CASES)[:8] if name in results.get("speed", {})]
    rank_counts = sorted({ranks for name in names for ranks in results["speed"][name]})
    axes = Figure(figsize=(8, 4), layout="constrained").subplots()
    height = 0.8 / max(len(rank_counts), 1)
    for i, ranks in enumerate(rank_counts):
        ratios = [
            ratio(results["speed"][name][ranks]) if ranks in results["speed"][name] else 0 for name in names
        ]
        places = np.arange(len(names)) - 0.4 + (i + 0.5) * height
        axes.bar_label(
            axes.barh(places, ratios, height, label=f"{ranks} rank{'s' * (ranks != '1')}"),
            fmt="%.1f×",
            padding=2,
        )
    axes.axvline(1, color="0.7", linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(names)), [CASES[name][0] for name in names])
    axes.set_xlabel("fastest PETSc solver's time over the slower of S3MR and S3LQ")
    axes.set_title(f"Speed against PETSc {machine['petsc']}, set-up included")
    axes.invert_yaxis()
    axes.margins(x=0.1)
    if names:
        axes.legend(loc="lower right")
    axes.figure.savefig(path, dpi=110)
