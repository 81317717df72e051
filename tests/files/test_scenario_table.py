import decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import mqh_opt as mqh
from tests.files.samples import (
    FILES,
    HEADER,
    NUMBERS,
    Q,
    assert_is_the_table,
    npz,
    saved,
    workbook,
)

FRAME = pd.read_csv(FILES / "table.csv")
CELLS = [HEADER, *NUMBERS.tolist()]


SOURCES = {
    "pandas": FRAME,
    "pandas with an index": FRAME.set_index("scenario").rename_axis("run"),
    "nullable pandas": FRAME.convert_dtypes(),
    "pandas of text": FRAME.astype(str),
    "pandas of decimals": FRAME.astype(str).map(decimal.Decimal),
    "Arrow": pa.Table.from_pandas(FRAME),
    "Parquet": FRAME.to_parquet(),
    "Parquet with an index": FRAME.iloc[:, 1:].set_axis(FRAME.scenario.to_numpy()).to_parquet(),
    "NPZ of columns": npz(**FRAME),
    "NPZ of a matrix": npz(levels=NUMBERS[:, 2:], Deflator=NUMBERS[:, 1], id=NUMBERS[:, 0]),
    "xlsx": workbook(data=CELLS),
    "xlsx as people keep it": workbook(
        notes=[["Version", 3]],
        hidden=CELLS,
        data=[["Title"], [], *([None, *row] for row in CELLS[:9]), []]
        + [[None, *(str(x).replace(".", ",") for x in row)] for row in CELLS[9:10]]
        + [[None, *row, " "] for row in CELLS[10:]],
    ),
}


@pytest.mark.parametrize("kind", SOURCES)
def test_every_format_gives_the_same_table(tmp_path, kind):
    source = SOURCES[kind]
    # The contents decide, not the name.
    source = saved(tmp_path, source, "table.dat") if isinstance(source, bytes) else source
    problem = mqh.read_scenarios(source, Q)
    assert_is_the_table(problem)
    assert [float(str(label).replace(",", ".")) for label in problem.ids] == list(range(1, 61))


def test_a_polars_frame_is_read():
    polars = pytest.importorskip("polars")
    assert_is_the_table(mqh.read_scenarios(polars.read_csv(FILES / "table.csv"), Q))


def test_columns_are_known_in_any_case_and_place(tmp_path):
    path = saved(tmp_path, 'WEIGHT,low," high, net ",Trial,DeFlator\n3,1,3,007,2\n1,1,2,8,1\n')
    problem = mqh.read_scenarios(path, [1, 0.25])
    assert problem.names == ("low", "high, net")
    assert problem.ids.tolist() == ["007", "8"]
    assert mqh.solve(problem).price == pytest.approx(0.75 * 2 * 1 + 0.25 * 1 * 2)


def test_every_column_can_be_named(tmp_path):
    path = saved(tmp_path, "run,weight,low,df,p,note\nx,5,1,0.5,1,\ny,6,2,0.25,3,any\n")
    problem = mqh.read_scenarios(
        path, [1, 0.5], levels=["Low", "weight"], deflator="df", weight="p", scenario="run"
    )
    assert problem.levels.tolist() == [[1, 5], [2, 6]]
    assert problem.deflator.tolist() == [0.5, 0.25]
    assert problem.weights.tolist() == [0.25, 0.75]
    assert problem.ids.tolist() == ["x", "y"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n\n4,3\n", {}, r"line 4: .*column 1 \('a'\) is 4 and column 2 \('b'\) is 3"),
        ("a,b,weight\n1,2,1\n1,2,-1\n", {}, "line 3, column 3 .*weight must not be negative"),
        ("a,b,deflator\n1,2,-1\n", {}, "line 2, column 3 .*deflator must not be negative"),
        ("a,b,c\n1,2,3\n", {}, "found 2 for the 3 levels .*'a', 'b', 'c'.*levels="),
        ("a,b,df\n1,2,#REF!\n", {}, "found 2 for the 3 levels"),
        ("a,b\n1,2\n", {"deflator": "df"}, "no columns named 'df'. Its columns are 'a', 'b'"),
        ("a,b,deflator,Deflator\n1,2,1,1\n", {}, "could each be the deflator"),
        ("a,b\n1,2\n", {"sheet": "x"}, "sheet does not apply"),
        ("a,b\n1,2\n", {"decimal": ";"}, "decimal must be one of"),
        ("a,b\n1,2\n", {"encoding": "hex"}, "encoding must name"),
        ("a,b\n1,2\n", {"header": 9}, "no header on line 9"),
    ],
)
def test_a_fault_names_its_place(tmp_path, text, options, message):
    with pytest.raises(mqh.InputError, match=message):
        mqh.read_scenarios(saved(tmp_path, text), [1, 0.5], **options)


@pytest.mark.parametrize("cell", [None, np.nan, pd.NA, "x", True, pd.Timestamp(0)])
def test_a_bad_cell_in_a_frame_is_reported(cell):
    frame = pd.DataFrame({"a": [1, 1], "b": pd.Series([2, cell], dtype=object)})
    with pytest.raises(mqh.InputError, match=r"row 1 \(counted from 0\), column 'b'"):
        mqh.read_scenarios(frame, [1, 0.5])


def test_single_precision_may_cross_by_its_rounding():
    frame = pd.DataFrame({"a": [1.0000001], "b": [1.0]})
    assert mqh.solve(mqh.read_scenarios(frame.astype("f4"), [1, 1])).price == pytest.approx(1)
    with pytest.raises(mqh.InputError, match="cross"):
        mqh.read_scenarios(frame, [1, 1])


def test_a_workbook_of_several_tables_needs_the_sheet(tmp_path):
    path = saved(tmp_path, workbook(Base=[["a", "b"], [1, 2]], Stress=[["a", "b"], [1.234, 4]]))
    with pytest.raises(mqh.InputError, match=r"'Base', 'Stress'.*sheet="):
        mqh.read_scenarios(path, [1, 0.5])
    with pytest.raises(mqh.InputError, match="no sheet named 'x'"):
        mqh.read_scenarios(path, [1, 0.5], sheet="x")
    assert mqh.read_scenarios(path, [1, 0.5], sheet="stress").levels.tolist() == [[1.234, 4]]


@pytest.mark.parametrize(("cell", "message"), [("#N/A", "#N/A"), ("=1+1", "never calculated")])
def test_a_row_of_cells_without_values_is_not_an_empty_row(tmp_path, cell, message):
    path = saved(tmp_path, workbook(s=[["a", "b"], [1, 2], [], [cell, cell]]))
    with pytest.raises(mqh.InputError, match=f"sheet 's', row 4, column 1 .*{message}"):
        mqh.read_scenarios(path, [1, 0.5])


def test_arrays_of_different_lengths_give_both_counts(tmp_path):
    path = saved(tmp_path, npz(levels=np.ones((5, 2)), deflator=np.ones(4)))
    with pytest.raises(mqh.InputError, match=r"has 5 scenarios, but 'deflator' has 4"):
        mqh.read_scenarios(path, [1, 0.5])


def test_an_array_is_no_source():
    with pytest.raises(TypeError, match="use ScenarioProblem"):
        mqh.read_scenarios(NUMBERS, Q)


@pytest.mark.parametrize(
    ("name", "role"), [("Discount factor", "deflator"), ("probability", "weight")]
)
def test_a_column_that_sounds_like_a_role_is_not_dropped_quietly(tmp_path, name, role):
    path = tmp_path / "table.csv"
    path.write_text(f"{name},low,high\n0.5,1,3\n0.25,1,2\n")
    with pytest.raises(mqh.InputError, match=f"{role}="):
        mqh.read_scenarios(path, [1, 0.5])
    with pytest.warns(mqh.AccuracyWarning, match=f"is not used as the {role}"):
        mqh.read_scenarios(path, [1, 0.5], levels=["low", "high"])
