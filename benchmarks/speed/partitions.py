"""Folders of Parquet files on Dask: the cost beside one reading, memory, and a second worker."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import pandas as pd

import gmmformula as gf
from benchmarks.speed import designs
from benchmarks.speed.designs import LINEAR
from benchmarks.speed.measure import Answer, timed
from benchmarks.speed.races import Race
from benchmarks.speed.resources import Finding, against

ROWS = 500_000  # in each file
REGISTER = "y ~ w0 + [x0 ~ z0 + z1]"


@contextmanager
def _folder(make: Callable[[int], pd.DataFrame], files: int) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        for number in range(files):
            make(number).to_parquet(Path(folder, f"{number:03}.parquet"), use_dictionary=False)
        yield folder


def passes(files: int = 20) -> Iterator[Race]:
    """Race the fit that streams against loading all the files, which needs them to fit."""
    import dask.dataframe as dd

    def summarized(data: object) -> Answer:
        res = gf.gmm(LINEAR, data).fit()
        str(res.summary())
        return res.params, res.bse

    with _folder(partial(designs.linear, ROWS), files) as folder:
        ours = timed(lambda: summarized(dd.read_parquet(folder)))
        theirs = timed(lambda: summarized(dd.read_parquet(folder).compute()))
    work = f"Two-step with its summary on Dask, {files * ROWS:,} rows"
    yield Race(work, "ourselves, after `.compute()`", 0.5, ours, theirs)


def parquet(files: int = 100) -> Iterator[Finding]:
    with _folder(partial(designs.linear, ROWS), files) as folder:
        seconds, peak = _in_own_process("linear", folder, files, workers=0)
    rows = files * ROWS
    work = f"Two-step robust on Dask, {rows:,} rows of Parquet ({rows * 17 * 8 / 1e9:.1f} GB)"
    yield work, f"{peak:.2f} GB resident, {seconds:.0f} s", against(peak, 2, " GB")


def register(files: int = 100) -> Iterator[Finding]:
    work = f"Two-step on Dask, {files * ROWS:,} rows, worker and firm effects, clustered by firm"
    with _folder(partial(designs.register, workers=ROWS // 10), files) as folder:
        seconds, peak = _in_own_process("register", folder, files, workers=0)
        yield work, f"{peak:.2f} GB resident, {seconds:.0f} s", against(peak, 3, " GB")
        one, two = (_in_own_process("register", folder, files, count)[0] for count in (1, 2))
    figure = f"{one:.0f} s and {two:.0f} s: {one / two:.2f} times as fast"
    yield "The same, on one worker process and on two", figure, "faster" + ": MISSED" * (two >= one)


def _in_own_process(design: str, folder: str, files: int, workers: int) -> tuple[float, float]:
    """Get the seconds of a fit, and the most gigabytes that its whole process held."""
    # A new shell comes between, or the child would inherit this process' high-water mark.
    shell = ["sh", "-c", '"$@"; true', "sh"]
    command = [*shell, sys.executable, "-m", __name__, design, folder, str(workers)]
    nobs, slope, error, seconds, peak = json.loads(subprocess.check_output(command))
    if nobs != files * ROWS or abs(slope - 0.3) > 5 * error:
        raise RuntimeError(f"The fit on Parquet is wrong: {nobs} rows, slope {slope} ± {error}.")
    return seconds, peak / 1e9


def _fit(design: str, folder: str, workers: int) -> list[float]:
    """Fit and summarize on Dask's threads, or on a local cluster of worker processes."""
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if workers:
            settings = {"threads_per_worker": 1, "dashboard_address": None, "silence_logs": 50}
            settings["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # any free port
            cluster = LocalCluster(n_workers=workers, host="127.0.0.1", **settings)
            stack.enter_context(Client(stack.enter_context(cluster)))
        start, data = time.perf_counter(), dd.read_parquet(folder)
        if design == "linear":
            res = gf.gmm(LINEAR, data).fit()
        else:
            model = gf.gmm(REGISTER, data, absorb=["worker", "firm"])
            res = model.fit(cov_type=gf.Cluster("firm"), small=True)
        str(res.summary())
        seconds = time.perf_counter() - start
    peak = resource.getrusage(0).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return [res.nobs, res.params["x0"], res.bse["x0"], seconds, peak]


if __name__ == "__main__":
    print(json.dumps(_fit(sys.argv[1], sys.argv[2], int(sys.argv[3]))))
