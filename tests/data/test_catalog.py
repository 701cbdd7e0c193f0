import tomllib
from pathlib import Path

import numpy as np
import pytest

from gmmformula.data import list_datasets, load_dataset, read_data
from gmmformula.errors import GMMError

ROOT = Path(__file__).parents[2]
FILES = sorted(ROOT.glob("datasets/*.csv"))


def test_the_listing_has_every_file():
    listed = list_datasets()
    assert list(listed.index) == [file.stem for file in FILES]
    assert listed.loc["griliches", ["rows", "columns"]].tolist() == [758, 20]


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_each_set_is_documented_and_reads_as_any_file_does(file):
    frame = load_dataset(file.stem)
    assert list(frame.attrs) == ["description", "source", "terms", "variables"]
    assert all(frame.attrs.values())
    assert list(frame.attrs["variables"]) == list(frame.columns)
    assert read_data(file).equals(frame)


def test_each_load_is_a_fresh_copy():
    first = load_dataset("klein")
    first.loc[0, "C"] = 0
    first.attrs["variables"].clear()
    second = load_dataset("klein")
    assert (second.loc[0, "C"], second.attrs["variables"]["C"]) == (39.8, "Consumption")


@pytest.mark.parametrize("name", ["grilliches", "../datasets/griliches"])
def test_an_unknown_name_gets_the_closest(name):
    with pytest.raises(GMMError, match="Did you mean 'griliches'"):
        load_dataset(name)


def test_the_notice_and_the_metadata_cover_each_set():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert "datasets/NOTICE.md" in project["license-files"]
    notice = " ".join((ROOT / "datasets/NOTICE.md").read_text(encoding="utf-8").split())
    licences = {
        "3-clause BSD": "BSD-3-Clause",
        "CC0": "CC0-1.0",
        "MIT": "MIT",
        "NCSA": "NCSA",
        "version 2 or later": "GPL-2.0-or-later",
        "version 2 or 3": "(GPL-2.0-only OR GPL-3.0-only)",
        "version 3": "GPL-3.0-only",
    }
    for file in FILES:
        about = load_dataset(file.stem).attrs
        section = "## {} {description}. - Source: {source} - Terms: {terms}"
        assert section.format(file.stem, **about) in notice
        named = {name for words, name in licences.items() if words in about["terms"]}
        assert named and named <= set(project["license"].split(" AND "))


def test_the_public_domain_copies_have_the_same_figures():
    from statsmodels.datasets import grunfeld, longley

    assert np.array_equal(load_dataset("longley"), longley.load_pandas().data)
    ours, firms = load_dataset("grunfeld"), grunfeld.load_pandas().data.set_index("firm")
    names = ["Chrysler", "General Electric", "General Motors", "US Steel", "Westinghouse"]
    for variable in ("invest", "value", "capital"):
        theirs = np.column_stack([firms.loc[name, variable] for name in names])
        assert np.array_equal(ours.filter(like=variable), theirs)
