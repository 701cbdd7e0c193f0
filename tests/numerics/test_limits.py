from types import SimpleNamespace

import psutil
import pytest

from gmmformula.errors import GMMError
from gmmformula.numerics import limits

GB = 10**9


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Stand in for a machine of 64 GB with no ulimit, and lay out its control groups."""

    def lay_out(memberships, files):
        (tmp_path / "cgroup").write_text(memberships)
        for name, limit in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{limit}\n")

    monkeypatch.setattr(limits, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GB))
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    limits._fixed_limits.cache_clear()
    yield lay_out
    limits._fixed_limits.cache_clear()


def test_an_array_may_take_half_of_a_machine_with_no_other_limit(machine):
    limits.check_memory([4, GB], "Z", "")
    with pytest.raises(
        GMMError, match=r"Z would take 40\.0 GB.*machine's memory \(64\.0 GB\)\. Cut"
    ):
        limits.check_memory([5, GB], "Z", "Cut it.")


@pytest.mark.parametrize(
    ("memberships", "files", "allowed"),
    [
        ("0::/\n", {"memory.max": 2 * GB}, 2),
        ("0::/\n", {"memory.max": "max"}, 64),
        ("0::/job/step\n", {"job/memory.max": 3 * GB, "job/step/memory.max": "max"}, 3),
        ("0::/job\n", {"other/memory.max": GB}, 64),
        ("5:cpu:/\n4:memory:/a:b\n0::/\n", {"memory/a:b/memory.limit_in_bytes": 4 * GB}, 4),
        ("4:memory:/docker/abc\n", {"memory/memory.limit_in_bytes": 5 * GB}, 5),
        ("4:memory:/\n", {"memory/memory.limit_in_bytes": 2**63 - 4096}, 64),
    ],
)
def test_the_tightest_control_group_binds(machine, memberships, files, allowed):
    machine(memberships, files)
    assert limits.usable_memory()[0] == allowed * GB


@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="this system enforces no ulimit")
@pytest.mark.parametrize(("name", "counted"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_counts_what_is_in_use(name, counted):
    process, kind = psutil.Process(), getattr(psutil, name)
    before = process.rlimit(kind)
    process.rlimit(kind, (getattr(process.memory_info(), counted) + GB // 2, before[1]))
    try:
        assert limits.usable_memory()[0] == pytest.approx(GB / 2, rel=0.05)
        with pytest.raises(GMMError, match="ulimit"):
            limits.check_memory([GB // 25], "Z", "")
    finally:
        process.rlimit(kind, before)
