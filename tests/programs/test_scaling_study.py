"""The convection example's command line, and the scaling study that is built on it."""

import json
import os
import re
import shutil

import pytest
from support import ROOT, launch, needs_fused

EXAMPLE = "examples/convection2d.py"
STUDY = "examples/scaling/study.py"
MEASURE = "examples/scaling/measure.py"
REPORT = "examples/scaling/report.py"


@pytest.mark.parametrize("flag", ["-help", "--help"])
def test_the_example_lists_its_options_and_does_not_solve(flag):
    output = launch(EXAMPLE, flag).stdout
    for option in "-m 15", "-alpha 0.8", "-sigma1 0.4", "-sigma2 0.6", "-plot FILE":
        assert f"\n  {option}" in output
    assert "CONVERGED" not in output


@pytest.mark.parametrize(
    ("flags", "solves"),
    [(["-alpah", "--m"], False), (["-ksp_rtoll"], True)],
    ids=["early", "late"],
)
def test_the_example_names_a_misspelt_flag_once(flags, solves):
    done = launch(EXAMPLE, *(word for flag in flags for word in (flag, 1)), ranks=2, check=False)
    assert done.returncode != 0
    assert re.findall(r"unknown option.*: (.*) \(", done.stderr) == [" ".join(flags)]
    assert ("CONVERGED" in done.stdout) == solves


def test_the_example_refuses_a_flag_without_its_dash():
    assert "alpha is neither a flag" in launch(EXAMPLE, "-m", 5, "alpha", 2, check=False).stderr


def test_the_example_takes_options_that_petsc_reads_late():
    options = "-alpha -2 -ksp_type gmres -pc_type asm -sub_pc_type jacobi -log_view -options_left"
    assert "CONVERGED_RTOL" in launch(EXAMPLE, *options.split(), ranks=2).stdout


def records_in(folder):
    return [json.loads(line) for path in folder.glob("*.jsonl") for line in path.read_text().splitlines()]


def rows_of(output):
    return [re.split(r"  +", line) for line in output.splitlines() if re.search(r"  +\d+\*?  ", line)]


@needs_fused
def test_a_weak_study(tmp_path):
    solvers = "S3LQ", "Splitting", "petsc", "gmres+jacobi"
    options = "--ranks 1 2 --weak -m 20 -alpha 0.5 --rtol 1e-6 --repeats 2"
    output = launch(STUDY, *options.split(), "--solvers", *solvers, "--output", tmp_path).stdout
    records = records_in(tmp_path)
    assert sorted((r["solver"], r["ranks"], r["unknowns"], r["repeat"]) for r in records) == sorted(
        (solver, ranks, side**2, repeat)
        for solver in solvers
        for ranks, side in ((1, 20), (2, 28))
        for repeat in (0, 1)
    )
    for record in records:
        assert 1e-9 < record["residual"] <= 1e-6
        assert set(record["versions"]) == {"skewksp", "PETSc", "MPI", "Python", "NumPy"}
    example = launch(EXAMPLE, "-m", 28, "-alpha", 0.5, "-ksp_rtol", 1e-6).stdout
    assert rows_of(output)[1][3] == re.search(r"iterations +(\d+)", example)[1]
    assert (tmp_path / "scaling.png").read_bytes().startswith(b"\x89PNG")


def write_records(path, scaling, runs):
    """`runs` has the solver, the ranks, the unknowns, the failure and the times."""
    common = {"scaling": scaling, "m": 10, "alpha": 1, "rtol": 1e-8, "versions": {}, "oversubscribed": False}
    with path.open("w") as file:
        for solver, ranks, unknowns, failure, times in runs:
            for seconds in times:
                run = {"solver": solver, "ranks": ranks, "unknowns": unknowns, "failure": failure}
                print(
                    json.dumps(common | run | {"method": "cgne", "iterations": 5, "seconds": seconds}),
                    file=file,
                )


def test_the_report_keeps_studies_apart_and_counts_no_failed_run(tmp_path):
    strong = [
        ("Auto", 16, 100, "", [1, 2, 9]),
        ("Auto", 2, 100, "", [8]),
        ("Auto", 1, 100, "DIVERGED_ITS", [0.1]),
        ("petsc", 16, 100, "", [6]),
    ]
    write_records(tmp_path / "a.jsonl", "strong", strong)
    write_records(tmp_path / "b.jsonl", "weak", [("Auto", 1, 100, "", [3]), ("Auto", 2, 196, "", [4])])
    done = launch(REPORT, tmp_path, check=False)
    assert done.returncode == 1
    assert [[row[1], *row[5:]] for row in rows_of(done.stdout)] == [
        ["1", "failed", "DIVERGED_ITS"],
        ["2", "8", "8 to 8", "1.00"],
        ["16", "2", "1 to 9", "0.50", "3.00"],
        ["16", "6", "6 to 6", "1.00", "1.00"],
        ["1", "3", "3 to 3", "1.00"],
        ["2", "4", "4 to 4", f"{3 / 4 * 196 / 200:.2f}"],
    ]


def test_the_report_names_a_broken_record(tmp_path):
    (tmp_path / "cut.jsonl").write_text('{"solver": "Au')
    assert "cut.jsonl, line 1: not a record" in launch(REPORT, tmp_path, check=False).stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [("--ranks 1 --solvers S3QL", "S3QL is not a type"), ("--ranks 2", "MPI sees 1 rank(s), not 2")],
)
def test_a_refused_measurement_writes_nothing(options, cause, tmp_path):
    done = launch(MEASURE, *options.split(), "--output", tmp_path / "records", check=False)
    assert done.returncode != 0
    assert cause in done.stderr
    assert not (tmp_path / "records").exists()


@pytest.mark.parametrize(("ranks", "nodes"), [(1, 1), (4, 1), (5, 2), (16, 4)])
def test_the_job_script_fills_few_nodes(ranks, nodes, tmp_path):
    (tmp_path / "srun").symlink_to(shutil.which("echo"))
    slurm = {"SLURM_ARRAY_TASK_ID": str(ranks), "SLURM_NTASKS": "16", "SLURM_JOB_NUM_NODES": "4"}
    environment = slurm | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "IMAGE": ""}
    words = launch("bash", ROOT / "examples/scaling/study.slurm", "--weak", env=environment).stdout.split()
    assert words[:2] == [f"--nodes={nodes}", f"--ntasks={ranks}"]
    assert words[-4:] == [MEASURE, "--ranks", str(ranks), "--weak"]
