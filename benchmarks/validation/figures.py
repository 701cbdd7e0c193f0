"""The study's figures, which are kept in a file so that one design can be run by itself."""

from __future__ import annotations

import csv
import io
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from benchmarks.validation.checks import LEVEL, Design
from benchmarks.validation.study import Event, Rate, median

TOLERANCE = 3  # simulation errors


class Figure(NamedTuple):
    """What one check did in all samples. Rates are percentages, and NaN where there is none."""

    design: str
    fit: str
    check: str
    samples: int
    value: float  # a test's size, or the median of what was measured
    power: float
    failed: int
    why: str

    @property
    def nominal(self) -> bool:
        """Whether a size is within three simulation errors of 5%."""
        error = math.sqrt(LEVEL * (1 - LEVEL) / max(self.samples - self.failed, 1))
        return abs(self.value / 100 - LEVEL) <= TOLERANCE * error


Figures = Mapping[tuple[str, str, str], Figure]  # by design, fit and check


def tally(design: Design, events: Counter[Event], samples: int) -> Figures:
    """Reduce one design's events to its figures."""
    found = []
    for fit in design.fits:
        for check in fit.checks:
            size, power = (Rate.of(events, fit, check, true) for true in (True, False))
            value = median(events, fit, check) if check.measures else 100 * size.share
            reasons = (size.failures + power.failures).most_common(1)
            rates = round(value, 3), round(100 * power.share, 3)
            failures = size.failures.total(), reasons[0][0] if reasons else ""
            found.append(Figure(design.name, fit.label, check.label, samples, *rates, *failures))
    return _keyed(found)


def read(path: Path) -> Figures:
    """Read the figures of earlier runs."""
    _, *rows = csv.reader(io.StringIO(path.read_text(encoding="utf-8")))
    return _keyed(
        Figure(design, fit, check, int(samples), float(value), float(power), int(failed), why)
        for design, fit, check, samples, value, power, failed, why in rows
    )


def as_csv(figures: Figures, designs: Iterable[Design]) -> str:
    """Write the figures of some designs, in their order."""
    keys = [(d.name, fit.label, one.label) for d in designs for fit in d.fits for one in fit.checks]
    text = io.StringIO()
    rows = [figures[key] for key in keys if key in figures]
    csv.writer(text, lineterminator="\n").writerows([Figure._fields, *rows])
    return text.getvalue()


def _keyed(figures: Iterable[Figure]) -> Figures:
    return {(one.design, one.fit, one.check): one for one in figures}
