"""A strong or a weak scaling study of the convection example.

    python examples/scaling/study.py --ranks 1 2 4
    python examples/scaling/study.py --ranks 1 2 4 --weak -m 500 --solvers S3LQ Splitting petsc

It starts measure.py once for each number of ranks, and then report.py's table and plot. See docs/scaling.md.
"""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import report
import settings


def main():
    parser = settings.parser(__doc__)
    parser.add_argument("--ranks", nargs="+", type=settings.positive(int), required=True, metavar="N")
    parser.add_argument(
        "--launcher",
        type=shlex.split,
        default="mpirun",
        help="the command that starts the ranks, to which -n N is added (default: %(default)s)",
    )
    options = parser.parse_args()
    if not (options.launcher and shutil.which(options.launcher[0])):
        parser.error(f"--launcher: there is no program '{shlex.join(options.launcher[:1])}'")
    if not importlib.util.find_spec("matplotlib"):
        parser.error("the plot needs matplotlib: pip install matplotlib")

    measure = [sys.executable, Path(__file__).with_name("measure.py"), "--solvers", *options.solvers]
    measure += [f"--{name}={getattr(options, name)}" for name in ("alpha", "rtol", "repeats", "output")]
    measure += ["-m", str(options.m)]
    if options.weak:
        measure.append("--weak")
    # Threads would give a small number of ranks the idle cores.
    environment = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", **os.environ}
    for ranks in map(str, options.ranks):
        command = [*options.launcher, "-n", ranks, *measure, "--ranks", ranks]
        if subprocess.run(command, env=environment).returncode:
            sys.exit(f"The run on {ranks} rank(s) has failed. Any records so far are in {options.output}.")
    return report.report(options.output)


if __name__ == "__main__":
    sys.exit(main())
