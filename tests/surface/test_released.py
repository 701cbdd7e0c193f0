"""A program written against a release keeps working: its names, arguments, defaults and flags.

released.json lists what the releases offered. After a release, add to it with

    python -m tests.surface.test_released
"""

import hashlib
import inspect
import json
from pathlib import Path

import pytest

import gmmformula as gf
from gmmformula.cli.flags import parser

PINNED = Path(__file__).with_name("released.json")


def holders():
    """Map a name to everything that has public members, with those that only results return."""
    model = gf.gmm("lw ~ s | med + kww", gf.load_dataset("griliches"))
    res = model.fit()
    found = {name: getattr(gf, name) for name in gf.__all__}
    found["identification"] = type(res.identification)
    found["delta_method"] = type(res.delta_method("s"))
    found["reconcile"] = type(model.reconcile(params={"s": res.params["s"]}))
    return found


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in parameters
        if one.name != "self" and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]


def surface():
    """List each name with its arguments; None for what is not called."""
    names = {}
    for name, thing in holders().items():
        if not inspect.isclass(thing):
            names[name] = arguments(thing)
            continue
        # Users make these themselves. Of a covariance only the constructor is public.
        covariance = hasattr(thing, "groupings")
        names[name] = arguments(thing) if covariance or name in ("Latex", "Table") else None
        fields = {one for base in thing.__mro__ for one in getattr(base, "__annotations__", ())}
        for member in () if covariance or issubclass(thing, Exception) else {*dir(thing), *fields}:
            if not member.startswith("_"):
                value = getattr(thing, member, None)
                names[f"{name}.{member}"] = arguments(value) if inspect.isfunction(value) else None
    for action in parser()._actions:
        names |= {flag: [["values", str(action.nargs), None]] for flag in action.option_strings}
    for name in gf.list_datasets().index:
        text = gf.load_dataset(name).to_csv(index=False, float_format="%.10g", lineterminator="\n")
        names[f"data: {name}"] = [["digest", hashlib.sha256(text.encode()).hexdigest()[:16], None]]
    return names


@pytest.fixture(scope="module")
def offered():
    return surface()


def test_every_released_name_remains(offered):
    assert [name for name in json.loads(PINNED.read_text()) if name not in offered] == []


def test_arguments_keep_their_names_places_and_defaults(offered):
    for name, released in json.loads(PINNED.read_text()).items():
        if released is None:
            continue
        now = offered[name]
        positional = [one for one in released if one[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert all(one in now for one in released), name
        assert all(one[2] is not None for one in now if one not in released), name


def test_the_citation_names_this_version():
    citation = Path(__file__).parents[2] / "CITATION.cff"
    assert f"\nversion: {gf.__version__}\n" in citation.read_text()


if __name__ == "__main__":
    pinned = surface() | (json.loads(PINNED.read_text()) if PINNED.exists() else {})
    lines = [f"{json.dumps(name)}: {json.dumps(pinned[name])}" for name in sorted(pinned)]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
