"""Memory, import time, and growth with the data."""

import compileall
import subprocess
import sys
from collections.abc import Iterator
from functools import partial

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


MEASURES = [memory, calls, importing, growth, windmeijer]
