"""examples/paper_figures.py, run as a user runs it."""

import re

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from support import launch
from test_paper_skew import TABLE_1, TABLE_1_COLUMNS


def test_the_figures_and_table_1_on_two_ranks(tmp_path):
    folder = tmp_path / "new folder"
    output = launch("examples/paper_figures.py", "-output", folder, ranks=2).stdout
    assert "S2CG 24, CRAIG 12, S2MR 24, LSQR 12 iterations" in output
    assert "figure2.png: S2MR 24, LSQR 12 iterations" in output
    header, *rows = output.splitlines()[-4:]
    assert header.split() == TABLE_1_COLUMNS
    assert {row[:21].strip(): "".join(re.findall(r"([YN]) \(", row)) for row in rows} == TABLE_1
    for number in 1, 2, 3:
        pixels = imread(folder / f"figure{number}.png")[..., :3]
        upper_half = pixels[: len(pixels) // 2]  # which has no legend
        for curve in "#0072b2", "#d55e00":
            assert np.count_nonzero(np.abs(upper_half - to_rgb(curve)).max(axis=-1) < 0.1) > 50
