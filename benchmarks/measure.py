"""Takes one kind of measurement on the ranks that it is started on, and prints it as JSON. See run.py."""

import ctypes
import json
import math
import re
import sys
import time
from dataclasses import asdict

import numpy as np
import problems
from petsc4py import PETSc
from timing import PEERS, TOLERANCE, now, ours, peer, race, screen, slowest, true_residual

import skewksp

WORLD = PETSc.COMM_WORLD
PAPER = 0.4, 0.6
PAIR = "S3MR", "S3LQ"


def paper(alpha, m=1000):
    return problems.grid((m, m), alpha, PAPER)


def cases():
    """For each name: the matrix, our contenders, and how many times more rounds a short solve gets."""
    pair = [ours(method) for method in PAIR]
    others = [ours(method) for method in ("S3CG", "CRAIG", "LSQR", "LSMR", "LSLQ", "LNLQ")]
    portable = [ours(method, "portable") for method in PAIR]
    return {
        "paper": (lambda: paper(0.05), pair, 1),
        "2D": (lambda: problems.grid((1000, 1000), 0.05, PAPER, variable=True), pair, 1),
        "3D": (lambda: problems.grid((100,) * 3, 0.1, (*PAPER, 0.5), variable=True), pair, 1),
        "first": (lambda: paper(0.8), pair, 2),
        "later": (lambda: paper(0.8), [ours(method, later=True) for method in PAIR], 2),
        "mesh": (lambda: problems.mesh(10**6, 0.1), pair, 1),
        "small": (lambda: paper(0.05, round(100 * math.sqrt(WORLD.size))), pair, 8),
        "portable": (lambda: paper(0.3), portable, 1),
        "others": (lambda: paper(0.3), others, 1),
        "skew": (lambda: problems.coupled(708, 0.3), [ours("S2MR"), ours("S2CG")], 1),
        "general": (lambda: problems.general(1000), [ours("LSQR")], 1),
        "shuffled": (lambda: problems.mesh(10**6, 1.5, shuffled=True), pair + portable, 1),
    }


def speed(name, rounds):
    matrix, own, repeat = cases()[name]
    A = matrix()
    names = {"general": PEERS[:1], "shuffled": []}.get(name, PEERS)
    peers = [peer(*pair, later=name == "later") for pair in names]
    race(A, problems.right_hand_side(A), own, peers, int(rounds) * repeat)
    return {"rows": A.getSize()[0], "ours": [asdict(c) for c in own], "peers": [asdict(c) for c in peers]}


def bandwidth():
    """Bytes a second over all ranks, for the fastest of a few Vec operations on 160 MB vectors."""
    x, y, z = (PETSc.Vec().createMPI((2 * 10**7, None)) for _ in range(3))
    rates = []
    for vec in x, y, z:
        vec.set(1)
    for operation, words in (lambda: x.axpy(1e-9, y), 3), (lambda: x.maxpy([1e-9, 1e-9], [y, z]), 4):
        for _ in range(8):
            started = now()
            operation()
            rates.append(8 * words * x.getSize() / slowest(time.perf_counter() - started))
    return max(np.median(rates[:8]), np.median(rates[8:]))


class MallocInfo(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def allocated():
    """The bytes that all ranks hold from glibc's malloc: in mapped blocks, and in use on the heap."""
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = MallocInfo
    counts = mallinfo().counts
    return WORLD.tompi4py().allreduce(counts[4] + counts[7])


def scale(m):
    """Seconds and bytes for each unknown."""
    A = paper(0.4, int(m))
    b, x, contender = problems.right_hand_side(A), A.createVecRight(), ours("S3LQ")
    ksp, before = contender.ksp(A), allocated()
    ksp.solve(b, x)
    kernels = ksp.getPythonContext()._planner.plan.notes[1]
    memory = allocated() - before
    ksp.destroy()
    for _ in range(3):
        contender.time(A, b, x)
    return {"rows": A.getSize()[0], "bytes": memory, **asdict(contender), "kernels": kernels}


def messages():
    """What -log_view counts for a set-up and a solve."""
    PETSc.Log.begin()
    A = paper(0.05, 200)
    b, x, counts = problems.right_hand_side(A), A.createVecRight(), {}
    for contender in ours("S3MR"), ours("S3LQ"), peer("lsqr", "none"), peer("gmres", "none"):
        event = PETSc.Log.Event(contender.label)
        ksp = contender.ksp(A)
        with event:
            ksp.solve(b, x)
        info = event.getPerfInfo()
        sent = WORLD.tompi4py().allreduce(info["numMessages"]) / 2  # each is counted at both ends
        counts[contender.label] = ksp.getIterationNumber(), sent, info["numReductions"]
    return counts


def shifts(rounds):
    """16 shifts at once, against one solve each with the faster of lsqr and cgne at the hardest shift."""
    S, values = paper(0), np.geomspace(0.05, 1, 16)
    b, x = problems.right_hand_side(paper(0.05)), S.createVecRight()
    rivals, own, theirs = [peer(*pair) for pair in PEERS[:2]], [], []
    rival = rivals[np.argmin(screen(rivals, paper(values[0]), b, x))]
    for _ in range(int(rounds)):
        started = now()
        results = skewksp.solve_shifts(S, b, values, rtol=TOLERANCE)
        own.append(slowest(time.perf_counter() - started))
        rival.seconds = []
        for result in results:
            A = paper(result.shift)
            assert true_residual(A, b, result.x) <= TOLERANCE
            rival.time(A, b, x)
            A.destroy()
            result.x.destroy()
        theirs.append(sum(rival.seconds))
    return {"ours": own, "peer": theirs, "label": rival.label, "missed": rival.failure}


def machine():
    with open("/proc/cpuinfo") as file:
        processor = re.search(r"model name\s*: (.*)", file.read())
    return {"petsc": ".".join(map(str, PETSc.Sys.getVersion())), "processor": processor and processor[1]}


if __name__ == "__main__":
    # Whatever Python loads at its first use is loaded before the clock starts.
    warm = paper(1, 30)
    ours("S3MR").time(warm, problems.right_hand_side(warm), warm.createVecRight())
    PETSc.Sys.Print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
