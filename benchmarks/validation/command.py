"""The command's options, and its worker processes."""

import argparse
import math
import multiprocessing
import os
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from benchmarks.validation import figures, report
from benchmarks.validation.designs import DESIGNS
from benchmarks.validation.recommendations import RECOMMENDATIONS
from benchmarks.validation.study import Event, simulate

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
FIGURES = Path(__file__).with_name("figures.csv")
FULL_STUDY = 2000
_BATCH = 50


def main(arguments: Sequence[str] | None = None) -> int:
    """Print each design as it ends. The status is 1 if a rate is unexplained, or advice fails."""
    options = _parser().parse_args(arguments)
    # Fresh workers read these as they load numpy. Threads only slow such small matrices.
    for library in ("OPENBLAS", "MKL", "OMP"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")

    unexplained = 0
    with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn")) as pool:
        for name in options.designs:
            numbers = range(math.ceil(options.samples * DESIGNS[name].repeats))
            batches = [numbers[start : start + _BATCH] for start in numbers[::_BATCH]]
            events = sum(pool.map(partial(_simulate, name), batches), Counter[Event]())
            found = figures.tally(DESIGNS[name], events, len(numbers))
            text = report.listing([DESIGNS[name]], found).splitlines()[-1]
            print(text.strip("| ").replace(" | ", "<br>").replace("<br>", "\n  "), flush=True)
            for why in dict.fromkeys(one.why for one in found.values() if one.why):
                print(f"  Failed: {why}")
            unexplained += report.UNEXPLAINED in text
            if options.samples >= FULL_STUDY:
                _keep({**figures.read(FIGURES), **found})
    kept = figures.read(FIGURES)
    outdated = [one.sample for one in RECOMMENDATIONS if not one.is_borne_out(kept)]
    print(f"Designs with unexplained rates: {unexplained}. Advice to revise: {outdated or 'none'}.")
    return int(bool(unexplained or outdated))


def _keep(found: figures.Figures) -> None:
    designs = list(DESIGNS.values())
    page = report.rewritten(PAGE.read_text(encoding="utf-8"), designs, found)
    for path, text in ((FIGURES, figures.as_csv(found, designs)), (PAGE, page)):
        draft = path.with_suffix(".draft")
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)


def _simulate(name: str, numbers: range) -> Counter[Event]:
    """Find the design by name, since its lambdas cannot be sent to a worker."""
    return simulate(DESIGNS[name], numbers)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.validation",
        description="Measure the size and power of gmmformula's tests by simulation.",
    )
    parser.add_argument(
        "--samples",
        type=_positive,
        default=FULL_STUDY,
        help="samples of a usual design; with fewer than the default, %(default)s, "
        "figures.csv and docs/validation.md are left as they are",
    )
    parser.add_argument(
        "--designs",
        nargs="+",
        choices=DESIGNS,
        default=list(DESIGNS),
        metavar="NAME",
        help="some of: %(choices)s",
    )
    parser.add_argument(
        "--processes", type=_positive, help="by default one a core; the figures do not depend on it"
    )
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of at least 1, not {text!r}")
    return int(text)
