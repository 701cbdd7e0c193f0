"""Memory, import time, growth with the data, and data that do not fit in memory."""

import compileall
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import gmmformula as gf
from benchmarks.speed import designs, races
from benchmarks.speed.calls import calls
from benchmarks.speed.designs import LINEAR, PANEL
from benchmarks.speed.measure import peak_bytes
from benchmarks.speed.windmeijer import windmeijer

# What was measured, the figure, and the target with whether it was met.
Finding = tuple[str, str, str]


def against(value: float, most: float, unit: str) -> str:
    return f"at most {most:g}{unit}" + ("" if value <= most else ": MISSED")


def memory() -> Iterator[Finding]:
    df = designs.linear(1_000_000)
    runs = lambda: gf.gmm(LINEAR, df).fit().bse, partial(races.linearmodels, df)
    ours, theirs = (peak_bytes(run) / df.memory_usage().sum() for run in runs)
    figure = f"{ours:.2f} × the data (linearmodels {theirs:.1f} ×)"
    yield "Peak memory beyond the data, 1,000,000 rows", figure, against(ours, 1.1, " ×")


def importing() -> Iterator[Finding]:
    def seconds(modules: str) -> float:
        clock = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
        return float(subprocess.check_output([sys.executable, "-c", clock.format(modules)]))

    compileall.compile_dir(gf.__path__[0], quiet=1)  # as pip does when it installs a package
    pairs = [(seconds("gmmformula"), seconds("pandas, scipy.linalg")) for _ in range(7)]
    ours, theirs = map(min, zip(*pairs, strict=True))
    figure = f"{ours / theirs:.2f} × pandas and scipy.linalg ({ours:.2f} s)"
    yield "`import gmmformula`", figure, against(ours / theirs, 1.5, " ×")


def growth() -> Iterator[Finding]:
    sizes = [(f"Two-step robust, {n:,} rows", n, designs.linear) for n in (10**5, 10**6, 10**7)]
    sizes += [(f"Difference GMM, {n:,} units", n, designs.panel) for n in (5_000, 50_000)]
    for work, size, make in sizes:
        df = make(size)
        model = partial(gf.gmm, LINEAR, df)
        if make is designs.panel:
            model = partial(gf.dynamic_panel, PANEL, df, entity="unit", time="t")
        seconds, peak = races.ours(model).seconds, peak_bytes(lambda model=model: model().fit())
        yield work, f"{seconds:.3g} s, {peak / 1e6:,.0f} MB", "linear growth"


_FIT_PARQUET = """
import resource, sys
import dask.dataframe as dd
import gmmformula as gf
res = gf.gmm(sys.argv[1], dd.read_parquet(sys.argv[2])).fit()
unit = 1 if sys.platform == "darwin" else 1024
print(res.nobs, res.params["x0"], res.bse["x0"], resource.getrusage(0).ru_maxrss * unit)
"""


def parquet(files: int = 100, rows: int = 500_000) -> Iterator[Finding]:
    """Fit in a process of its own, whose whole resident memory is what counts."""
    with tempfile.TemporaryDirectory() as folder:
        for number in range(files):
            path = Path(folder, f"{number:03}.parquet")
            designs.linear(rows, seed=number).to_parquet(path, use_dictionary=False)
        start = time.perf_counter()
        # A new shell comes between, or the child would inherit this process' high-water mark.
        shell = ["sh", "-c", '"$@"; true', "sh"]
        command = [*shell, sys.executable, "-c", _FIT_PARQUET, LINEAR, folder]
        nobs, slope, error, peak = map(float, subprocess.check_output(command).split())
        seconds = time.perf_counter() - start
    if nobs != files * rows or abs(slope - 0.3) > 5 * error:
        raise RuntimeError(f"The fit on Parquet is wrong: {nobs} rows, slope {slope} ± {error}.")
    work = f"Two-step robust on Dask, {nobs:,.0f} rows of Parquet ({nobs * 17 * 8 / 1e9:.1f} GB)"
    yield work, f"{peak / 1e9:.2f} GB resident, {seconds:.0f} s", against(peak / 1e9, 2, " GB")


MEASURES = [memory, calls, importing, growth, windmeijer, parquet]
