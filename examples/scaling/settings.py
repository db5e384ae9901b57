"""The options that study.py and measure.py share."""

import argparse
import math
from pathlib import Path


def positive(kind):
    def convert(text):
        if not 0 < kind(text) < math.inf:
            raise ValueError
        return kind(text)

    convert.__name__ = f"positive {kind.__name__}"  # for argparse's message
    return convert


def parser(description):
    result = argparse.ArgumentParser(
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        add_help=False,
    )
    add = result.add_argument
    add("-help", "--help", "-h", action="help", help="print this text")
    add(
        "--solvers",
        nargs="+",
        default=["S3LQ", "Auto", "petsc"],
        metavar="NAME",
        help="KSP types of skewksp; Splitting, which runs in bcgs; petsc, for the fastest of PETSc's; "
        "or one of PETSc's as KSP or KSP+PC (default: S3LQ Auto petsc)",
    )
    add("--weak", action="store_true", help="keep the unknowns a rank, and not those of the whole problem")
    add(
        "-m",
        type=positive(int),
        default=1000,
        help="grid points along a side; with --weak, on one rank (default: %(default)s)",
    )
    add("-alpha", "--alpha", type=positive(float), default=0.05, help="the shift (default: %(default)s)")
    add(
        "--rtol", type=positive(float), default=1e-8, help="the true relative residual (default: %(default)s)"
    )
    add("--repeats", type=positive(int), default=3, help="timed runs of each solver (default: %(default)s)")
    add("--output", type=Path, default="scaling", help="the folder for the records (default: %(default)s)")
    return result
