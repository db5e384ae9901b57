"""The command's reader of a right-hand side as a column of text."""

import gzip

import numpy as np
import pytest
from desk import B, S, assert_solves, assert_vector, saved
from support import COMPLEX

from skewksp._command.formats import text

pytestmark = pytest.mark.mpi
VALUES = np.array([0, 1.5, -2.25, 0, 1e-7, 1234.5, 3, -0.125] * 5)


@pytest.fixture(autouse=True)
def _small_chunks(monkeypatch):
    monkeypatch.setattr(text, "CHUNK", 150)


def lines(pattern="{v}", heading="", values=VALUES):
    """{v} is the value, {c} the value with a decimal comma, and {i} and {j} its number from 0 and from 1."""
    rows = (
        pattern.format(v=f"{v:g}", c=f"{v:g}".replace(".", ","), i=i, j=i + 1) for i, v in enumerate(values)
    )
    return heading + "".join(f"{row}\n" for row in rows)


SPELLINGS = {
    "plain": lines(),
    "savetxt": saved(np.savetxt, VALUES, header="load 1", footer="end"),
    "heading": lines(heading="b\n"),
    "heading with a number": lines(heading="Load case 2\n"),
    "titles": lines(heading="Run of 3 May, 12:30\n\nforce (kN)\n"),
    "no last line end": lines().rstrip(),
    "blank lines and comments": lines("{v}\n \n% note"),
    "gzipped": gzip.compress(lines().encode()),
    "excel utf-8": lines("{v}\r", "b\r\n").encode("utf-8-sig"),
    "mark before a number": lines().encode("utf-8-sig"),
    "excel unicode text": lines("{v}\t\r", "b\t\r\n").encode("utf-16"),
    "utf-16 unmarked": lines().encode("utf-16-le"),
    "code page": lines(heading="Größe\n").encode("cp1252"),
    "old mac": lines().replace("\n", "\r"),
    "quoted": lines('"{v}"', '"b"\n'),
    "empty columns and rows": lines(",{v},,", ",,,\n,b,,\n") + ",,,\n,,,\n",
    "decimal comma": lines("{c}"),
    "decimal comma, heading": lines("{c}", "Kraft\n"),
    "decimal comma, quoted": lines('"{c}"'),
    "semicolons": lines("{j};{c};", "sep=;\nNr;Kraft;\n"),
    "tabs": lines("{j}\t{c}", "node\tload in kN\n"),
    "blanks": lines("  {j}   {v}"),
    "pandas": lines("{i},{v}", ",0\n"),
    "r": lines('"{j}",{v}', '"","x"\n'),
    "numbered": lines("{j}, {v}"),
    "labels": lines("n{j},{v}", "node,load\n"),
    "a note": lines("{j},{v},").replace("\n3,-2.25,", "\n3,-2.25,checked"),
    "thousands, commas": lines().replace("1234.5", '"1,234.5"'),
    "thousands, points": lines("{j};{c}").replace("1234,5", "1.234,5"),
    "thousands, blanks": lines("{j};{c}").replace("1234,5", "1\xa0234,5"),
    "fortran": lines(" {v}").replace("e", "D"),
    "typographic minus": lines().replace("-", "\u2212"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_does_not_matter(desk, spelling):
    assert_vector(desk.write("b.csv", SPELLINGS[spelling]), VALUES)


@pytest.mark.parametrize(
    ("content", "name", "expected"),
    [
        (lines("n{i},7.5,{v}", "title\nid,x,load 1\n"), ":load 1", VALUES),
        (lines("n{i},{v},7.5"), ":2", VALUES),
        (lines("7 {v}", "# x f\n"), ":f", VALUES),
        (lines(heading="0\n"), ":0", VALUES),
        ("1,5\n2,7\n3,9\n", ":2", [5, 7, 9]),
        ("node,b\n1,5\n2,7\n3,9\n", "", [5, 7, 9]),
        ("1,5\n2,-7\n3,9\n", "", [5, -7, 9]),
        ("1,5\n0\n0\n0\n0\n", "", [1.5, 0, 0, 0, 0]),
        ("0,125\n1,250\n7,500\n", "", [0.125, 1.25, 7.5]),
        ("b\n2.5\n", "", [2.5]),
    ],
)
def test_which_numbers_are_meant(desk, content, name, expected):
    assert_vector(f"{desk.write('b.csv', content)}{name}", expected)


def test_the_report_says_how_it_was_read(desk, path):
    rhs = desk.write("b.csv", lines("{j};{c}", "Nr;Kraft\n", B / 4))
    assert desk.run(path, "--rhs", rhs)["b"].endswith("(text, column 2, below 'Nr;Kraft', decimal comma)")
    assert_solves(desk.solve(path, rhs), S, B / 4)


@pytest.mark.parametrize("pattern", [" ({v}+2j)", "{v}+2i"], ids=["numpy", "matlab"])
def test_complex_values(desk, path, pattern):
    rhs = desk.write("b.txt", lines(pattern))
    if COMPLEX:
        assert_vector(rhs, VALUES + 2j)
    else:
        desk.refused(rhs, "use a complex build", path, "--rhs", rhs)


def column(pattern="{v}", heading="", line=0, content=""):
    """Of the right length, with one line replaced."""
    rows = lines(pattern, heading, B + 0.5).splitlines()
    return "\n".join(content if number == line else row for number, row in enumerate(rows, 1)) + "\n"


BAD = {
    "words": ("b\nnone\n", "no column of numbers"),
    "short": (column(line=5), "has 19 entries, but the matrix has 20 rows"),
    "long": (column() * 20, "has over"),
    "bad first value": (column(line=1, content="1.5x"), "19 entries.*below '1.5x'"),
    "pandas heading": (column(heading="0\n"), "21 entries.*'0', is pandas's heading, put :0"),
    "size line": (column(heading="20\n"), "'20' is a heading.*delete it"),
    "total": (column() + "Total 220\n", "line 21 should hold one finite number"),
    "nan": (column(heading="b\n", line=20, content="NaN"), "line 20 .*finite"),
    "spreadsheet error": (column(line=7, content="#DIV/0!"), "line 7"),
    "percent": (column("{v}%"), "line 1 "),
    "empty cell": (column("{j},{v}", line=4, content="4,"), "line 4 should hold 2 columns"),
    "extra cell": (column("{j},{v}", line=4, content="4,1,5"), "line 4 should hold 2 columns"),
    "two columns": (column("{v},{v}"), "one column, but there are 2.*b.csv:2"),
    "a row": (",".join(map(str, B)), "one column, but there are 20"),
    "a unit": (column("{c} kN"), "line 1 .*'1,5 kN'"),
    "one number or two": (column("{c}"), "may be one number or two"),
    "thousands": (column('"{j},234"'), "may separate thousands"),
    "negative in brackets": (column(line=3, content="(2.5)"), "line 3 "),
    "no values": (column("{j},", "node,load\n"), "seem to count the rows"),
    "no values, tabs": (column("{j}\t", "node\tload\n"), "seem to count the rows"),
    "missing values": (column("{v},NaN"), "one column, but there are 2"),
    "a currency": (column("EUR {j},5"), "one column"),
    "points and commas": (column("{j};{c}", line=4, content="4;1.234"), "line 4 .*decimal comma"),
    "cut in the last number": (saved(np.savetxt, B)[:-6], "cut short"),
    "endless comments": (gzip.compress(b"1\n" + (b"# " + b"-" * 9999 + b"\n") * 1000), "or comments"),
}


@pytest.mark.parametrize("case", BAD)
def test_bad_column(desk, path, case):
    content, cause = BAD[case]
    rhs = desk.write("b.csv", content)
    desk.refused(rhs, cause, path, "--rhs", rhs)


def test_a_heading_that_does_not_fit_names_no_column(desk, path):
    """R's write.table has none for its row names."""
    rhs = desk.write("b.txt", column('"{j}" {v}', '"x"\n'))
    desk.refused(rhs, "no column has the heading 'x'.*up to 2", path, "--rhs", f"{rhs}:x")
