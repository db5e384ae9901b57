"""Turns the benchmark's raw results into Markdown tables and a plot."""

import math
from statistics import median

from cases import CASES, COURANT, NAMED, RUNS, SPLIT, STEPPERS, WAVES
from matplotlib.figure import Figure

#: The columns for the shifted problems. Each takes the slowest of its contenders.
COLUMNS = {"double": NAMED, "mixed": [f"{name} mixed" for name in NAMED], "Auto": ["Auto"]}
NO_PEER = "none in time"
MULTIGRID = "hypre", "hypre tuned", "gamg"


def fastest_peer(result):
    """Its seconds and its label. If none has converged, the seconds that they were given."""
    finished = [(median(p["seconds"]), label) for label, p in result["peers"].items() if not p["failure"]]
    return min(finished, default=(result.get("limit"), NO_PEER))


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


def programs(results):
    """For each whole program its title, its rows and the best peer, and the ratios in the KSP and in all."""
    for title, r in results.get("fenicsx", {}).items():
        peer = min((t, name) for name, t in r["seconds"].items() if t and name != "Auto")[1]
        ratios = (
            r[key][peer] / r[key]["Auto"] if r[key]["Auto"] else None for key in ("seconds", "step_seconds")
        )
        yield f"FEniCSx: {title.replace('_', ' ')}", r["rows"], peer, *ratios
    for name, r in results.get("tutorials", {}).items():
        ratios = (r[key]["default"] / r[key]["Auto"] for key in ("seconds", "program_seconds"))
        yield f"PETSc's tutorial {name.split('/')[-1]}, 1D", r["rows"], "the default", *ratios


def best_of_run(result):
    return min(result["peers"].items(), key=lambda item: sum(item[1]))


def run_rows(results):
    """The last two columns are for Auto without a factorisation: the solve from which on the peer stays
    ahead of that, and the iterations of its last solve over those of its third."""
    for name, run in RUNS.items():
        if "peers" in (r := results.get("runs", {}).get(name, {})):
            (label, theirs), ahead, drift = best_of_run(r), "", ""
            if r["iterating"] and run.solves > 100:
                plain, counts = r["iterating"]
                behind = [k for k in range(1, run.solves + 1) if sum(theirs[:k]) > sum(plain[:k])]
                ahead = "never" if run.solves in behind else max(behind, default=0) + 1
                drift = f"{counts[-1] / counts[2]:.2f}"
            peer, lead = f"{label}, {sum(theirs):.3g} s", f"{sum(theirs) / sum(r['ours']):.2f}"
            yield run.title, f"{r['rows']:,}", run.solves, peer, lead, r["route"], ahead, drift


def best_expert(result, labels=MULTIGRID):
    """Its seconds, its iterations and its label."""
    peers = result["peers"].items()
    return min((peer["seconds"], peer["iterations"], label) for label, peer in peers if label in labels)


def wave_rows(results):
    for name, run in WAVES.items():
        if "peers" in (r := results.get("waves", {}).get(name, {})):
            seconds, iterations, label = best_expert(r)
            ours = r["ours"]
            theirs = f"{label}: {iterations}, {seconds:.3g} s"
            own = f"{ours['iterations']}, {ours['seconds']:.3g} s"
            yield run.title, f"{r['rows']:,}", theirs, own, f"{seconds / ours['seconds']:.2f}", r["route"]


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
        "Whole programs": (
            "Program|Unknowns|Fastest peer|In the KSP|In all",
            [
                (name, f"{rows:,}", peer, *map(figure, ratios))
                for name, rows, peer, *ratios in programs(results)
            ],
        ),
        "Courant numbers": (auto, auto_rows(results, "sweep")),
        "Other methods": ("Problem|Fastest peer|Ratios", other_rows(results)),
        "Whole runs": (
            "Problem|Unknowns|Solves|Fastest peer|Auto|Last route|LU beats iteration from|Last over third",
            run_rows(results),
        ),
        "Long steps: iterations of a solve, and seconds for 20 with the set-up": (
            "Problem|Unknowns|Fastest field split|Auto|Ratio|Route",
            wave_rows(results),
        ),
        "Iterations of the route schur at Courant 10, 100 and 1,000": (
            "Problem|Ranks|Unknowns|Iterations",
            [
                (*name.split("|"), f"{int(rows):,}", ", ".join(map(str, counts)))
                for name, r in each("flatness")
                for rows, counts in r.items()
            ],
        ),
        "Energy over 1,000 midpoint steps": (
            "Courant|rtol|Unknowns|Relative change|Seconds|Last route",
            [
                (*name.split("|"), f"{rows:,}", f"{change:.1e}", f"{seconds:.3g}", last)
                for name, (rows, change, seconds, last) in each("energy")
            ],
        ),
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
        "The splitting's set-up and memory": (
            "Problem|First set-up|New values|Bytes an unknown|gmres with ILU|The PC's application over ILU's",
            [(CASES[name].title, *map(figure, r)) for name, r in each("splitting")],
        ),
        "The splitting's iterations for each numbering": (
            "Problem|Cuthill-McKee|By fields|At random",
            [
                (title, *(counts.get(order, "") for order in ("rcm", "fields", "random")))
                for _, r in each("orders")
                for title, counts in r.items()
            ],
        ),
        "The splitting on many ranks: iterations (stages)": (
            "Problem|" + "|".join(count for count, _ in each("ranks")),
            [
                (CASES[name].title, *("{} ({})".format(*r[name]) for _, r in each("ranks")))
                for name in SPLIT
                if each("ranks")
            ],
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


BARS = {
    "Auto, in the solver": "C0",
    "Auto, assembly and all else included": "C2",
    "the slower of S3MR and S3LQ, in the solver": "C1",
}


def bar_groups(results):
    """For each heading its rows: a title, and a ratio or None for each of BARS."""
    stepping = ((s, results.get("steps", {}).get(name)) for name, s in STEPPERS.items() if s.ours == "Auto")
    return {
        "Whole programs": [(title, *ratios, None) for title, _, _, *ratios in programs(results)],
        "Whole runs with one matrix, against a kept LU too": [
            (f"{run.title}; {run.solves} solve(s)", sum(best_of_run(r)[1]) / sum(r["ours"]), None, None)
            for name, run in RUNS.items()
            if "peers" in (r := results.get("runs", {}).get(name, {}))
        ],
        "Long steps, against a field split with multigrid": [
            (run.title, best_expert(r)[0] / r["ours"]["seconds"], None, None)
            for name, run in WAVES.items()
            if "peers" in (r := results.get("waves", {}).get(name, {}))
        ],
        "One step, with new values": [
            (f"{s.title}; {r['rows']:,} rows", r["new"]["peer"] / r["new"]["ours"], None, None)
            for s, r in stepping
            if r and not s.ranks
        ],
        "Three solves, set-up included": [
            (title, ratio(r, ["Auto"]), None, ratio(r, NAMED))
            for title, r in speeds(results, "skew", "applications")
            if fastest_peer(r)[1] != NO_PEER
        ],
    }


def plot(results, title, path):
    groups = {heading: rows for heading, rows in bar_groups(results).items() if rows}
    if not groups:
        return
    heights = [len(rows) + 1 for rows in groups.values()]
    whole = Figure(figsize=(8.5, 1.3 + 0.23 * sum(heights)), layout="constrained")
    panels = whole.subplots(len(groups), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    legend = {}
    for axes, (heading, rows) in zip(panels, groups.items(), strict=True):
        for column, (label, colour) in enumerate(BARS.items(), 1):
            bars = [(i + (0.21 if column > 1 else -0.21), r[column]) for i, r in enumerate(rows) if r[column]]
            if bars:
                places, values = zip(*bars, strict=True)
                legend[label] = axes.barh(places, [v - 1 for v in values], 0.42, left=1, color=colour)
                axes.bar_label(legend[label], [f"{figure(v)}×" for v in values], padding=2, fontsize=6)
        axes.axvline(1, color="0.3", linewidth=0.8)
        axes.set(xscale="log", xlim=(0.17, 30), ylim=(len(rows) - 0.4, -0.6))
        axes.set_yticks(range(len(rows)), [row[0] for row in rows], fontsize=8)
        axes.set_title(heading, fontsize=9, loc="left")
    axes.set_xticks(ticks := [0.2, 0.5, 1, 2, 5, 10, 20], [f"{tick}×" for tick in ticks])
    axes.set_xticks([], minor=True)
    axes.set_xlabel("The fastest peer's time over ours")
    whole.suptitle(title, fontsize=10)
    panels[0].legend(legend.values(), legend, loc="lower right", fontsize=7)
    whole.savefig(path, dpi=110)


def plot_courant(results, title, path):
    """The cost of a step against its length. A solver that fails has no point."""
    found = {c: r for c in COURANT if "peers" in (r := results.get("courant", {}).get(str(c), {}))}
    if not found:
        return
    curves = {
        "GMRES or BiCGStab with ILU": lambda r: best_expert(r, ("gmres + ILU", "bcgs + ILU"))[0],
        "Field split with multigrid, told the fields": lambda r: best_expert(r)[0],
        "Auto, without a factorisation": lambda r: r["ours"]["seconds"],
    }
    whole = Figure(figsize=(7, 4.2), layout="constrained")
    axes = whole.subplots()
    for (label, seconds), colour in zip(curves.items(), ("C3", "C1", "C0"), strict=True):
        points = {c: 1e3 * seconds(r) / COURANT[c].solves for c, r in found.items() if seconds(r) < math.inf}
        axes.loglog(list(points), list(points.values()), "o-", color=colour, label=label)
    axes.set(xlabel="Courant number", ylabel="Milliseconds a step, set-up included")
    axes.set_xticks(list(found), [f"{c:g}" for c in found])
    axes.set_xticks([], minor=True)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=9)
    axes.set_title(
        f"Acoustic waves, {max(r['rows'] for r in found.values()):,} unknowns\n{title}", fontsize=10
    )
    whole.savefig(path, dpi=110)
