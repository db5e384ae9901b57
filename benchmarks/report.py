"""Turns the benchmark's raw results into Markdown tables and a plot."""

import math
from statistics import median

from cases import CASES, NAMED, STEPPERS
from matplotlib.figure import Figure

#: The columns for the shifted problems. Each takes the slowest of its contenders.
COLUMNS = {"double": NAMED, "mixed": [f"{name} mixed" for name in NAMED], "Auto": ["Auto"]}


def fastest_peer(result):
    """Its seconds and its label."""
    finished = [(median(p["seconds"]), label) for label, p in result["peers"].items() if not p["failure"]]
    return min(finished, default=(math.nan, "none"))


def ratio(result, names):
    """The fastest peer's time over the slowest of these of ours, or None if none of them ran."""
    times = [median(result["ours"][name]["seconds"]) for name in names if name in result["ours"]]
    return fastest_peer(result)[0] / max(times) if times else None


def figure(value):
    return "" if value is None else f"{value:.0f}" if value >= 20 else f"{value:.{1 + (value < 2)}f}"


def speeds(results, *groups):
    for name, case in CASES.items():
        if case.group in groups and name in results.get("speed", {}):
            yield case.title, results["speed"][name]


def peer_cell(result):
    return "{1}, {0:.3g} s".format(*fastest_peer(result))


def route(result):
    return result["ours"]["Auto"]["route"]


def skew_rows(results):
    for title, r in speeds(results, "skew"):
        yield title, f"{r['rows']:,}", peer_cell(r), *(figure(ratio(r, names)) for names in COLUMNS.values())


def auto_rows(results, group):
    for title, r in speeds(results, group):
        yield title, f"{r['rows']:,}", peer_cell(r), figure(ratio(r, ["Auto"])), route(r)


def other_rows(results):
    for title, r in speeds(results, "others"):
        yield title, peer_cell(r), ", ".join(f"{name} {figure(ratio(r, [name]))}" for name in r["ours"])


def step_rows(results):
    for name, stepper in STEPPERS.items():
        if r := results.get("steps", {}).get(name):
            new, ratios = r["new"], (figure(r[v]["peer"] / r[v]["ours"]) for v in ("same", "new"))
            peer = f"{new['label']}, {1e3 * new['peer']:.3g} ms"
            yield stepper.title, f"{r['rows']:,}", peer, f"{1e3 * new['ours']:.3g} ms", *ratios, new["route"]


def direct_rows(results):
    for name, ((lu_first, lu_later), (first, later)) in results.get("direct", {}).items():
        even = math.ceil(1 + max(lu_first - first, 0) / (later - lu_later)) if later > lu_later else "never"
        yield CASES[name].title, *(f"{t:.3g}" for t in (lu_first, lu_later, first, later)), even


def latency_rows(results):
    for transport, r in results.get("latency", {}).items():
        ratios = (figure(ratio(r, [name])) for name in ("S3LQ", "Auto"))
        yield transport, *(f"{1e6 * r[cost]:.1f}" for cost in ("reduction", "halo")), peer_cell(r), *ratios


def contenders(results):
    for title, r in speeds(results, *{case.group for case in CASES.values()}):
        for label, c in (r["ours"] | r["peers"]).items():
            times = c.get("failure") or " ".join(f"{t:.3g}" for t in sorted(c["seconds"]))
            yield title, label, c["iterations"], times


def tables(results, title):
    def each(kind):
        return results.get(kind, {}).items()

    auto = "Problem|Unknowns|Fastest peer|Auto|Route"
    sections = {
        "αI + S and D + S": ("Problem|Unknowns|Fastest peer|" + "|".join(COLUMNS), skew_rows(results)),
        "Applications": (auto, auto_rows(results, "applications")),
        "Time steps": ("Problem|Unknowns|Fastest peer|Ours|Same values|New values|Route", step_rows(results)),
        "Courant numbers": (auto, auto_rows(results, "sweep")),
        "Other methods": ("Problem|Fastest peer|Ratios", other_rows(results)),
        "A reused LU": ("Problem|LU, first|later|Auto, first|later|LU wins from solve", direct_rows(results)),
        "New values": (
            "Unknowns|Repeated solve (ms)|After Mat.shift (ms)|Ratio",
            [(rows, f"{1e3 * a:.3g}", f"{1e3 * b:.3g}", figure(b / a)) for rows, (a, b) in each("refresh")],
        ),
        "Matrix types": (
            "Type|A later solve, over AIJ's",
            [(kind, figure(t / r["aij"])) for _, r in each("types") for kind, t in r.items()],
        ),
        "Memory": (
            "Solver|Bytes an unknown",
            [(name, f"{held:.0f}") for _, r in each("memory") for name, held in r.items()],
        ),
        "16 shifts": (
            "solve_shifts (s)|16 solves (s)|Peer|Ratio",
            [
                (f"{r['ours']:.3g}", f"{r['peer']:.3g}", r["label"], figure(r["peer"] / r["ours"]))
                for _, r in each("shifts")
            ],
        ),
        "Communication": (
            "Ranks|Solver|Iterations|Reductions|Messages",
            [(n, name, *map(round, counts)) for n, r in each("messages") for name, counts in r.items()],
        ),
        "Latency": ("Transport|Reduction (µs)|Halo (µs)|Fastest peer|S3LQ|Auto", latency_rows(results)),
        "All contenders": ("Problem|Solver|Iterations|Seconds", contenders(results)),
    }
    text = f"# {title}\n"
    for heading, (header, rows) in sections.items():
        if rows := list(rows):
            lines = [header.split("|"), ["---"] * len(rows[0]), *rows]
            text += f"\n## {heading}\n\n" + "".join(f"| {' | '.join(map(str, row))} |\n" for row in lines)
    return text


def plot(results, title, path):
    cases = list(speeds(results, "skew", "applications"))
    axes = Figure(figsize=(8.5, 1.3 + 0.3 * len(cases)), layout="constrained").subplots()
    for column, label, colour, offset in (
        ("Auto", "Auto (mixed precision where it chooses so)", "C0", -0.2),
        ("double", "the slower of S3MR and S3LQ, double precision", "C1", 0.2),
    ):
        bars = [(i + offset, v) for i, (_, r) in enumerate(cases) if (v := ratio(r, COLUMNS[column]))]
        if bars:
            places, values = zip(*bars, strict=True)
            drawn = axes.barh(places, [v - 1 for v in values], 0.4, left=1, color=colour, label=label)
            axes.bar_label(drawn, [f"{figure(v)}×" for v in values], padding=2, fontsize=7)
    axes.axvline(1, color="0.3", linewidth=0.8)
    axes.set(xscale="log", xlim=(0.4, 40), ylim=(len(cases) - 0.4, -0.6))
    axes.set_xticks(ticks := [0.5, 1, 2, 5, 10, 20], [f"{tick}×" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_yticks(range(len(cases)), [name for name, _ in cases], fontsize=9)
    axes.set_xlabel("PETSc's fastest iterative solver's time over ours, set-up included")
    axes.set_title(title, fontsize=10)
    if cases:
        axes.legend(loc="lower right", fontsize=8)
    axes.figure.savefig(path, dpi=110)
