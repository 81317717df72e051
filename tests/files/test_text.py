import csv
import gzip

import numpy as np
import pytest
from hypothesis import given, strategies as st

import mqh_opt as mqh
from tests.files.samples import (
    FILES,
    HEADER,
    ROWS,
    TABLE_PRICE,
    TEXT,
    Q,
    assert_is_the_table,
    delimited,
    saved,
)

LINES = TEXT.splitlines(keepends=True)


def spelt(number, decimal, group, digits=2):
    return f"{number:,.{digits}f}".translate({ord(","): group, ord("."): decimal})


def local(separator, decimal, group):
    rows = [[row[0], *(spelt(float(x), decimal, group, 6) for x in row[1:])] for row in ROWS]
    return delimited([HEADER, *rows], separator)


FORMS = {
    "semicolons and decimal commas": local(";", ",", ""),
    "thousands points": local(";", ",", "."),
    "thousands commas": local(",", ".", ","),
    "quoted decimal commas": local(",", ",", ""),
    "narrow spaces": local("\t", ",", "\u202f"),
    "apostrophes": local(";", ".", "'"),
    "bars": local("|", ".", ""),
    "gzip": gzip.compress(TEXT.encode()),
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "no-break spaces in a code page": local(";", ",", "\xa0").encode("cp1252"),
    "a title in another code page": ("Гарантия\n" + TEXT).encode("cp1251"),
    "CR": TEXT.replace("\n", "\r"),
    "mixed line ends": TEXT.replace("\n", "\r\n", 9).replace("0\n", "0\r").rstrip(),
    "doubled CR": TEXT.replace("\n", "\r\r\n"),
    "export details": 'sep=,\nRun 7, 5 years\n"Two\nlines"\nScenario,Base\nRows,60\n\n' + TEXT,
    "group names": "key,market,amount,amount,amount\n" + TEXT,
    "empty rows": "".join([*LINES[:1], "\n", *LINES[1:5], ",,,,\n", *LINES[5:], " , ,,,\n"]),
    "ragged empty rows": "".join([*LINES[:5], "  \n,,\n", *LINES[5:]]),
    "trailing columns": TEXT.replace("\n", ",,\n"),
    "trailing columns on some rows": TEXT.replace("\n", ",,\n", 16),
    "a margin": "".join("," + line for line in LINES),
    "spaces": TEXT.replace(",", " , "),
    "spaces and quotes": delimited([HEADER, *ROWS], quoting=csv.QUOTE_ALL).replace(",", ", "),
    "remarks": TEXT.replace("\n", ",checked\n"),
    "capitals": TEXT.upper(),
    "an unnamed index": TEXT.removeprefix("scenario"),
    "an index saved twice": TEXT.replace("scenario", "Unnamed: 0"),
    "an index beside the labels": delimited([["", *HEADER], *([9, *row] for row in ROWS)]),
}


@pytest.mark.parametrize("name", ["table.csv", "table-spreadsheet.csv"])
def test_the_samples_give_their_price(name):
    problem = mqh.read_scenarios(FILES / name, Q)
    assert mqh.solve(problem).price == pytest.approx(TABLE_PRICE, abs=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, form):
    problem = mqh.read_scenarios(saved(tmp_path, FORMS[form]), Q)
    assert_is_the_table(problem)
    assert [name.lower() for name in problem.names] == HEADER[2:]
    assert problem.ids.tolist() == list(range(1, 61))


@given(
    cents=st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8),
    marks=st.sampled_from([".,", ".", ". ", ".'", ",.", ",", ",\xa0"]),
    separator=st.sampled_from(",;\t|"),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Run 3\n", "é, 2024\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_mixture_of_forms_reads_back(
    tmp_path_factory, cents, marks, separator, end, title, encoding
):
    rows = [[f"s{n}", spelt(cent / 100, marks[0], marks[1:])] for n, cent in enumerate(cents)]
    text = title + delimited([["id", "dû, net"], *rows], separator)
    path = saved(tmp_path_factory.getbasetemp(), text.replace("\n", end).encode(encoding))
    problem = mqh.read_scenarios(path, [1])
    assert problem.levels[:, 0].tolist() == [cent / 100 for cent in cents]
    assert problem.names == ("dû, net",)


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("a;b\n0;1,234\n", 1234, 1.234),
        ("a\tb\n0\t1.234\n", 1.234, 1234),
        ('a,b\n0,"1,234"\n', 1234, 1.234),
    ],
)
def test_an_ambiguous_mark_needs_the_option(tmp_path, text, point, comma):
    path = saved(tmp_path, text)
    with pytest.raises(mqh.InputError, match=r"line 2, column 2 .*'1.234' is ambiguous.*decimal="):
        mqh.read_scenarios(path, [1, 0.5])
    assert mqh.read_scenarios(path, [1, 0.5], decimal=".").levels[0, 1] == point
    assert mqh.read_scenarios(path, [1, 0.5], decimal=",").levels[0, 1] == comma


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("a,b\n0,1.234\n", 1.234),
        ("a;b\n0,5;1.234\n", 1234),
        ("a;b\n0;1,234\n0;0,234\n", 1.234),
        ("a;b\n0;1,234\n0;12,34,567\n", 1234),
        ("a;b\n" + "0;1,234\n" * 3000 + "0;1,5\n", 1.234),
        ("a;b\n-9;\u22121,5E-1\n", -0.15),
    ],
    ids=range(6),
)
def test_one_telling_cell_settles_the_mark(tmp_path, text, first):
    assert mqh.read_scenarios(saved(tmp_path, text), [1, 0.5]).levels[0, 1] == first


@pytest.mark.parametrize("cell", ["", "n/a", "nan", "inf", "#REF!", "5%", "1,5", "1.2.3"])
@pytest.mark.parametrize("row", [0, 40])
def test_a_bad_cell_is_reported_with_its_line_and_column(tmp_path, cell, row):
    rows = [list(cells) for cells in ROWS]
    rows[row][3] = cell
    path = saved(tmp_path, delimited([["Title"], [], HEADER, [""] * 5, *rows]))
    fault = f"'{cell}' is not a finite number" if cell else "the cell is empty"
    with pytest.raises(mqh.InputError) as error:
        mqh.read_scenarios(path, Q)
    assert f"table.csv, line {row + 5}, column 4 ('guarantee'): {fault}" in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\nn/a,n/a\n1,2\n", "line 2, column 1"),
        (",a,b\n0,n/a,n/a\n1,1,2\n", "line 2, column 2"),
        ("a,b\nEUR,EUR\n1,2\n", "line 2.*units"),
        ("a,b\n1,2\n3\n", "line 3, column 2.*empty"),
        ("a,b\n1,2\n3,1,234.5\n", "line 3, column 3.*no name"),
        ("a,b,\n1,2,\n3,1,234.5\n", "line 3, column 3.*no name"),
        ("a,b\n1,1,2\n2,3,4\n", "line 2, column 3.*no name"),
        (",a,b\n0.95,1,2\n", "line 2, column 1.*amounts but no name"),
        ("a,b\n1,2\na,b\n3,4\n", "line 3, column 1"),
        ("id,a,b\n1,1,2\n2,1,2\nTotal,2,4\n", "line 4.*'Total'.*summary"),
        ("id,a,b\n1,1,2\n,1,2\n", "line 3, column 1.*empty"),
        ('a,b,note\n1,2,"open\n3,4,x\n5,6,y\n', "line 2, column 3: a quote opens"),
        ("1,2\n3,4\n", "no header.*header=1.*header=0"),
        ("Title\ns1,1,2\ns2,3,4\n", "no header: line 2"),
        ("id,a,b\n", "not a table of numbers"),
        ("id,1,2\n", "no rows of data"),
        ("\n \n", "is empty"),
    ],
)
def test_no_row_is_dropped_or_misread_quietly(tmp_path, text, message):
    with pytest.raises(mqh.InputError, match=message):
        mqh.read_scenarios(saved(tmp_path, text), [1, 0.5], levels=["a", "b"])


def test_what_the_first_rows_suggest_is_not_forced_on_the_rest(tmp_path):
    text = "id;a;b\n" + "".join(f"{n};0;1,5\n" for n in range(3, 503))
    problem = mqh.read_scenarios(saved(tmp_path, text + "1b;0;1.234\n"), [1, 0.5])
    assert (problem.ids[-1], problem.levels[-1, 1]) == ("1b", 1234)
    assert mqh.read_scenarios(saved(tmp_path, text + "2;0;1.234"), [1, 1]).levels[-1, 1] == 1234
    with pytest.raises(mqh.InputError, match=r"line 502.*'1\.5'.*decimal mark is ','"):
        mqh.read_scenarios(saved(tmp_path, text + "2;0;1.5\n"), [1, 0.5])


def test_a_note_may_have_several_lines(tmp_path):
    path = saved(tmp_path, 'a,b,note\n1,2,"one\ntwo"\n3,4\n5,x,\n')
    with pytest.raises(mqh.InputError, match="line 5, column 2"):
        mqh.read_scenarios(path, [1, 0.5], levels=["a", "b"])


def test_the_header_can_be_given_or_be_absent(tmp_path):
    path = saved(tmp_path, "10,20\n3,4\n")
    assert mqh.read_scenarios(path, [1, 0.5], header=0).levels.tolist() == [[10, 20], [3, 4]]
    assert mqh.read_scenarios(path, [1, 0.5], header=1).names == ("10", "20")


@pytest.mark.parametrize("header", ["id,95,80", ",0,1"])
def test_levels_may_be_named_by_numbers(tmp_path, header):
    problem = mqh.read_scenarios(saved(tmp_path, f"{header}\n7,3,4\n"), [1, 0.5])
    assert problem.names == tuple(header.split(",")[1:])


def test_the_encoding_can_be_named(tmp_path):
    path = saved(tmp_path, "пол,цель\n1,2\n".encode("cp1251"))
    assert mqh.read_scenarios(path, [1, 0.5], encoding="cp1251").names == ("пол", "цель")
    with pytest.raises(mqh.InputError, match="not text in utf-8"):
        mqh.read_scenarios(path, [1, 0.5], encoding="utf-8")


def test_a_file_of_many_blocks_keeps_its_order_and_its_lines(tmp_path):
    size = 150_000
    text = "id;a;b\r\n" + "".join(f"{n};{n},5;{n + 1}\r\n" for n in range(size))
    problem = mqh.read_scenarios(saved(tmp_path, text), [1, 0.5])
    np.testing.assert_array_equal(problem.levels, np.arange(size)[:, None] + [0.5, 1])
    with pytest.raises(mqh.InputError, match=f"line {size + 2}, column 3"):
        mqh.read_scenarios(saved(tmp_path, text + "0;1;?"), [1, 0.5])
