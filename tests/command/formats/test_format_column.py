"""The command's reader of a right-hand side as a column of text."""

import gzip

import numpy as np
import pytest
from desk import COMM, B, S, assert_solves, assert_vector, market, saved
from petsc4py import PETSc
from support import COMPLEX, fill

pytestmark = pytest.mark.mpi
VALUES = np.array([0, 1.5, -2.25, 0, 1e-7, 1234.5, 3, -0.125] * 5)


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
    "code fence": lines(heading="```\n") + "```\n",
    "matlab's display": lines("   {v}", "b =\n\n"),
    "r, write.table": lines('"n{j}" {v}', '"x"\n'),
    "one row": ",".join(map(str, VALUES)),
    "one row, a comma at its end": lines("{v},").replace("\n", ""),
    "vecview, blanks at the ends": lines("{v} ", "Process [0] \n").replace("\n3 ", "\nProcess [1] \n3 "),
    "one row, savetxt": saved(np.savetxt, VALUES[None]),
    "one row, a list": f"{VALUES.tolist()}\n",
    "one row, headings and a label": "case" + ";f" * 40 + "\nload" + lines(";{c}").replace("\n", ""),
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
        ("node,b\n1,5\n2,7\n3,9\n", ":b", [5, 7, 9]),
        (",0\n0,5\n1,7\n2,9\n", "", [5, 7, 9]),
        ("n1,5\nn2,7\nn3,9\n", "", [5, 7, 9]),
        ("node,T\n1,293.15\n2,300.5\n3,310.25\n", "", [293.15, 300.5, 310.25]),
        ("Kraft\n1,5\n-2,25\n3,75\n", "", [1.5, -2.25, 3.75]),
        ("1.500\n2.250\n750.000\n", "", [1.5, 2.25, 750]),
        ("1,5\n2,-7\n3,9\n", "", [5, -7, 9]),
        ("1,5\n0\n0\n0\n0\n", "", [1.5, 0, 0, 0, 0]),
        ("0,125\n1,050\n7,500\n", "", [0.125, 1.05, 7.5]),
        ("b\n2.5\n", "", [2.5]),
    ],
)
def test_which_numbers_are_meant(desk, content, name, expected):
    assert_vector(f"{desk.write('b.csv', content)}{name}", expected)


@pytest.mark.parametrize(
    ("content", "cause", "with_point", "with_comma"),
    [
        (
            "Knoten;Last/a;1.500/b;2.250/c;750",
            "line 2, 'a;1.500', may mean 1.5 or 1500",
            "1.5 2.25",
            "1500 2250",
        ),
        (
            "Knoten;Last/a;1,500/b;2,250/c;750",
            "line 2, 'a;1,500', may mean 1500 or 1.5",
            "1500 2250",
            "1.5 2.25",
        ),
        ("1.500/2.250/750", "line 1, '1.500', may mean 1.5 or 1500", "1.5 2.25", "1500 2250"),
        ("1,500/2,250/750", "line 1, '1,500', may mean 1500 or 1.5", "1500 2250", "1.5 2.25"),
        ("Kraft, N/1,5/2,5/3,5", "line 2, '1,5', may be one number or two", "5 5 5", "1.5 2.5 3.5"),
        ("Run 1, May/Kraft/1,5/2,5/3,5", "line 3, '1,5', may be one number or two", "5 5 5", "1.5 2.5 3.5"),
        ("# Kraft, N/1,5/2,5/3,5", "line 2, '1,5', may be one number or two", "5 5 5", "1.5 2.5 3.5"),
        ("10,5/20,7/30,2", "line 1, '10,5', may be one number or two", None, "10.5 20.7 30.2"),
        ("Loads/10,5/20,7/30,2", "line 2, '10,5', may be one number or two", None, "10.5 20.7 30.2"),
        ("a;1,5/b;1.234/c;750", "line 2, 'b;1.234', mixes points and commas", None, "1.5 1234"),
    ],
)
def test_what_is_ambiguous_is_refused_until_the_user_says(desk, content, cause, with_point, with_comma):
    path, rhs = desk.write("I.mtx", market(np.eye(3))), desk.write("b.csv", content.replace("/", "\n"))
    desk.refused(rhs, f"{cause}.*--decimal", path, "--rhs", rhs)
    for mark, numbers in ("point", with_point), ("comma", with_comma):
        if numbers:
            expected = [*map(float, numbers.split()), 750][:3]
            np.testing.assert_allclose(desk.solve(path, rhs, "--decimal", mark), expected, rtol=1e-13)


@pytest.mark.parametrize("format", ["DEFAULT", "ASCII_COMMON", "ASCII_INDEX", "ASCII_MATLAB"])
def test_what_vecview_prints(desk, format):
    values = VALUES + (1j * VALUES[::-1] if COMPLEX else 0)
    vec = fill(PETSc.Vec().createMPI(len(values)), values)
    viewer = PETSc.Viewer().createASCII(str(desk.folder / "b.txt"))
    viewer.pushFormat(getattr(PETSc.Viewer.Format, format))
    vec.view(viewer)
    viewer.destroy()
    vec.destroy()
    COMM.barrier()
    assert_vector(desk.folder / "b.txt", values)


def test_the_report_says_how_it_was_read(desk, path):
    rhs = desk.write("b.csv", lines("{j};{c}", "Nr;Kraft\n", B / 4))
    assert desk.run(path, "--rhs", rhs)["b"].endswith("(text, column 2, below 'Nr;Kraft', decimal comma)")
    assert_solves(desk.solve(path, rhs), S, B / 4)


@pytest.mark.parametrize("pattern", [" ({v}+2j)", "{v}+2i"], ids=["numpy", "matlab"])
def test_complex_values(desk, path, pattern):
    rhs = desk.write("b.txt", lines(pattern, values=B - 9))
    if COMPLEX:
        assert_vector(rhs, B - 9 + 2j)
    else:
        desk.refused(rhs, "use a complex build", path, "--rhs", rhs)


def column(pattern="{v}", heading="", line=0, content=""):
    """Of the right length, with one line replaced."""
    rows = lines(pattern, heading, B + 0.5).splitlines()
    return "\n".join(content if number == line else row for number, row in enumerate(rows, 1)) + "\n"


BAD = {
    "words": ("b\nnone\n", "no numbers as text"),
    "short": (column(line=5), "needs 20 numbers.*there are 19"),
    "long": (column() * 20, "more numbers than the matrix's 20 rows"),
    "far too long": (gzip.compress(b"1\n" * 10**7, 1), "far too long for the 20 numbers"),
    "two tables": (column(heading="f\n") + column(heading="g\n"), "more numbers than"),
    "bad first value": (column(line=1, content="1.5x"), "line 1, '1.5x', should hold a finite number"),
    "missing first value": (column(heading="b\n", line=2, content="NaN"), "19 from line 3 on, below 'NaN'"),
    "pandas heading": (column(heading="0\n"), "if '0' is a heading, use .*b.csv:0"),
    "size line": (column(heading="20\n"), "if '20' is a heading"),
    "total": (column() + "Total 220\n", "line 21, 'Total 220', has more or fewer cells"),
    "total with a label": (column("n{j},{v}") + "Total,220\n", "more numbers .*delete a total"),
    "nan": (column(heading="b\n", line=20, content="NaN"), "line 20, 'NaN', .*finite"),
    "spreadsheet error": (column(line=7, content="#DIV/0!"), "line 7, '#DIV/0!'"),
    "percent": (column("{v}%"), "line 1, '1.5%'"),
    "empty cell": (column("{j},{v}", line=4, content="4,"), "line 4, '4,', should hold a finite number"),
    "extra cell": (column("{j},{v}", line=4, content="4,1,5"), "line 4, .* more or fewer cells"),
    "two columns": (column("{v},{v}"), "several numbers.*b.csv:2"),
    "the rows' numbers last": (column("{v},{j}"), "several numbers.*b.csv:1"),
    "two rows": (saved(np.savetxt, [B, B]), "needs 20 numbers.*there are 2 "),
    "a short row": (saved(np.savetxt, [B[1:]]), "needs 20 numbers, on one line"),
    "a bad row": (" ".join(map(str, B)).replace("7.0", "n/a", 1), "cell 7 of the row, 'n/a'"),
    "thousands": (column('"{j},234"'), "may mean 1234 or 1.234"),
    "negative in brackets": (column(line=3, content="(2.5)"), "line 3, "),
    "no values": (column("{j},", "node,load\n"), "only the row's number"),
    "no values, tabs": (column("{j}\t", "node\tload\n"), "only the row's number"),
    "missing values": (column("{v},NaN"), "several numbers"),
    "a currency": (column("EUR {j},5"), "one number or two"),
    "matlab's factor": (
        column("    {v}", "b =\n\n   1.0e+03 *\n\n"),
        r"'1.0e\+03 \*' is a factor.*writematrix",
    ),
    "an open quote": (column(line=3, content='"2.5'), "quotation mark"),
    "cut in the last number": (saved(np.savetxt, B)[:-6], "cut short"),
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
