import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from gmmformula.cli.folder import read_folder
from gmmformula.errors import GMMError, GMMWarning

pytest.importorskip("dask.dataframe")


def save(file, statistics=True, **columns):
    file.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), file, write_statistics=statistics)


def rows(folder):
    return read_folder(folder, "x").compute(scheduler="synchronous")


@pytest.mark.parametrize("name", ["plain", ".cache/_parts", "run [1]", "year=2020/parts"])
def test_the_files_are_those_that_arrow_reads(tmp_path, name):
    folder = tmp_path / name
    others = ["_temporary/0/a.parquet", ".checkpoints/a.parquet", "g=1/._a.parquet", "_b.parquet"]
    for number, file in enumerate(["g=1/a.parquet", "g=1/B.PARQUET", "g=2/000000_0", *others]):
        save(folder / file, x=[number])
    (folder / "_SUCCESS").touch()
    assert sorted(rows(folder).x) == sorted(pd.read_parquet(folder).x) == [0, 1, 2]
    assert list(rows(folder)) == ["x", "g"]


def test_keys_above_the_folder_are_not_columns(tmp_path):
    save(tmp_path / "x=7" / "g=1" / "a.parquet", x=[1])
    assert rows(tmp_path / "x=7" / "g=1").to_dict("list") == {"x": [1]}


def test_files_are_read_in_the_order_of_their_numbers(tmp_path):
    for number in (1, 2, 10):
        save(tmp_path / f"part.{number}.parquet", x=[number])
    assert rows(tmp_path).x.tolist() == [1, 2, 10]


def test_a_folder_of_hidden_files_alone(tmp_path):
    save(tmp_path / "_temporary" / "a.parquet", x=[1])
    with pytest.raises(GMMError, match="start with _ or a dot"):
        rows(tmp_path)


def test_a_delta_table_may_hold_deleted_rows(tmp_path):
    save(tmp_path / "a.parquet", x=[1])
    (tmp_path / "_delta_log").mkdir()
    with pytest.warns(GMMWarning, match="Delta table"):
        rows(tmp_path)


@pytest.mark.parametrize("statistics", [True, False])
def test_long_identifiers_with_a_gap(tmp_path, statistics):
    ids = [10**17 + 1, 10**17 + 2, 10**17 + 3]
    save(tmp_path / "a.parquet", statistics, x=ids[:1])
    save(tmp_path / "b.parquet", statistics, x=[*ids[1:], None])
    assert rows(tmp_path).x.dropna().tolist() == ids


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (pa.array([1], "int8"), [10**17 + 1]),
        (pa.array([1], "float32"), [0.1]),
        ([1], [0.5]),
        (pa.nulls(1), [0.5]),
    ],
    ids=["integers", "floats", "both", "nothing"],
)
def test_a_narrow_first_file_does_not_cut_the_others(tmp_path, first, second):
    save(tmp_path / "a.parquet", x=first)
    save(tmp_path / "b.parquet", x=second)
    assert rows(tmp_path).x.tolist()[1:] == second
