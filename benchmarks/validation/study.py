"""Draw the samples, and count what happens in each."""

from __future__ import annotations

import math
import warnings
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

import gmmformula as gf
from benchmarks.validation.checks import Check, Design, Fit, NoAnswer

SEED = 1982
# A false model needs fits of its own, and power needs less precision than size.
FALSE_MODEL_EVERY = 4
_STILL_AN_ANSWER = ".*(rejects? too often|draws failed, and are left out|collinear instruments)"


class Event(NamedTuple):
    """What one check did in one sample: rejected or not, or the reason why it could not say."""

    fit: str
    check: str
    null_is_true: bool
    outcome: bool | float | str


@dataclass(frozen=True)
class Rate:
    """How often a check rejected, among the samples in which it gave an answer."""

    rejections: int
    answers: int
    failures: Counter[str]

    @classmethod
    def of(cls, events: Counter[Event], fit: Fit, check: Check, null_is_true: bool) -> Rate:
        """Pick one check's counts out of a design's."""
        key = (fit.label, check.label, null_is_true)
        own = {event.outcome: count for event, count in events.items() if event[:3] == key}
        failures = Counter({why: count for why, count in own.items() if isinstance(why, str)})
        return cls(own.get(True, 0), sum(own.values()) - failures.total(), failures)

    @property
    def share(self) -> float:
        return self.rejections / self.answers if self.answers else math.nan


def median(events: Counter[Event], fit: Fit, check: Check) -> float:
    """Find the median of what a check measured."""
    own = [e.outcome for e in events.elements() if e[:2] == (fit.label, check.label)]
    numbers = [outcome for outcome in own if not isinstance(outcome, str)]
    return float(np.median(numbers)) if numbers else math.nan


def simulate(design: Design, numbers: Iterable[int]) -> Counter[Event]:
    """Run some of a design's samples. Each has its own seed, so they can be split in any way."""
    events: Counter[Event] = Counter()
    with warnings.catch_warnings():
        # A fit that warns, as one that does not converge does, is counted as failed.
        warnings.simplefilter("error", gf.GMMWarning)
        warnings.filterwarnings("ignore", _STILL_AN_ANSWER, gf.GMMWarning)
        for number in numbers:
            events.update(_one_sample(design, number))
    return events


def _one_sample(design: Design, number: int) -> Iterable[Event]:
    @cache
    def model(violation: float) -> gf.Model:
        rng = np.random.default_rng([SEED, zlib.crc32(design.name.encode()), number])
        return design.model(design.draw(rng, violation))

    @cache
    def result(position: int, violation: float) -> gf.Result:
        fit = design.fits[position]
        fitted = model(violation).fit(fit.method, **fit.options)
        if not fitted.converged:
            raise NoAnswer("the fit did not converge")
        return fitted

    def outcome(position: int, check: Check, violation: float, shift: float) -> bool | float | str:
        try:
            return check.rejects(result(position, violation), shift)
        except (NoAnswer, gf.GMMError, gf.GMMWarning) as reason:
            return str(reason)

    for position, fit in enumerate(design.fits):
        for check in fit.checks:
            event = partial(Event, fit.label, check.label)
            yield event(True, outcome(position, check, 0.0, 0.0))
            if check.measures:
                continue
            if not check.of_model and design.shift:
                yield event(False, outcome(position, check, 0.0, design.shift))
            elif check.of_model and design.violation and number % FALSE_MODEL_EVERY == 0:
                yield event(False, outcome(position, check, design.violation, 0.0))
