"""Confidence sets that invert a test over the whole real line."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from gmmformula.errors import GMMError
from gmmformula.inference.weak import TITLES, WeakInstrumentTests
from gmmformula.numerics.linalg import Array


@dataclass(frozen=True)
class ConfidenceSet:
    """The values of a coefficient that a test does not reject. `value in the_set` works.

    Attributes
    ----------
    name : str
        The coefficient.
    method : {"ar", "k", "clr"}
    alpha : float
    intervals : tuple of (low, high)
        In rising order, with infinite ends where the set is unbounded; none if it is empty.
    """

    name: str
    method: str
    alpha: float
    intervals: tuple[tuple[float, float], ...]
    _pvalue: Callable[[float], float] = field(repr=False, compare=False)

    @property
    def is_empty(self) -> bool:
        """Whether every value is rejected."""
        return not self.intervals

    @property
    def is_bounded(self) -> bool:
        """Whether the set leaves out all very large values."""
        return bool(np.isfinite(self.intervals).all())

    def pvalue(self, value: float) -> float:
        """Compute the test's p-value at a value of the coefficient."""
        return self._pvalue(value)

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.intervals)

    def __repr__(self) -> str:
        pieces = [
            ("(-inf" if low == -np.inf else f"[{low:.6g}")
            + (", inf)" if high == np.inf else f", {high:.6g}]")
            for low, high in self.intervals
        ]
        shape = " U ".join(pieces)
        if self.is_empty:
            shape = "empty. Every value is rejected, which speaks against the instruments"
        elif self.intervals == ((-np.inf, np.inf),):
            shape = "the whole line. The instruments are too weak to exclude any value"
        elif not self.is_bounded:
            shape += ", which is unbounded: the instruments are weak"
        test = TITLES[self.method]
        return f"{100 * (1 - self.alpha):g}% confidence set for {self.name} ({test}): {shape}"


@dataclass(frozen=True)
class _Curve:
    """A test's p-value on the circle that the line makes when its two ends are joined.

    The value at an angle is center + unit · tan(angle).
    """

    tests: WeakInstrumentTests
    method: str
    which: int
    center: float
    unit: float

    def at_angle(self, angle: float, method: str | None = None) -> tuple[float, float]:
        count = len(self.tests.form.names)
        direction = np.zeros(count + 1)
        direction[0] = np.cos(angle)
        direction[self.which + 1] = -self.center * np.cos(angle) - self.unit * np.sin(angle)
        free = [j + 1 for j in range(count) if j != self.which]
        test = self.tests.test_direction(method or self.method, direction, free)
        if test.pvalue is None or test.statistic is None:
            plainer = "" if test.name == TITLES["ar"] else 'method="ar" or '
            raise GMMError(f"There is no such set: {test} Try {plainer}another cov_type.")
        return test.pvalue, test.statistic

    def __call__(self, value: float) -> float:
        return self.at_angle(np.arctan((value - self.center) / self.unit))[0]


def confidence_set(
    tests: WeakInstrumentTests, method: str, which: int, alpha: float, center: float, error: float
) -> ConfidenceSet:
    """Invert a test for one endogenous regressor, given its estimate and standard error."""
    from scipy.optimize import brentq

    form = tests.form
    outcome, regressor = (form.moments.space.factor @ form.variables[:, [0, which + 1]]).T
    unit = float(np.linalg.norm(outcome - center * regressor) / np.linalg.norm(regressor))
    curve = _Curve(tests, method, which, center, unit or 1.0)

    even = np.linspace(-np.pi / 2, np.pi / 2, 181 if len(form.names) == 1 else 61)
    near = np.arctan(error / curve.unit * np.linspace(-6, 6, 25))
    angles = np.unique(np.concatenate([even, near]))
    # A piece can be narrower than any grid, but then it holds an extremum of Anderson-Rubin,
    # where K is zero, or one of the p-value itself.
    angles = _with_extrema(lambda angle: curve.at_angle(angle, "ar")[1], angles)
    if method != "ar":
        angles = _with_extrema(lambda angle: curve.at_angle(angle)[0], angles)

    def margin(angle: float) -> float:
        return curve.at_angle(angle)[0] - alpha

    inside = np.array([margin(angle) >= 0 for angle in angles])
    crossings = np.flatnonzero(inside[1:] != inside[:-1])
    roots = [brentq(margin, angles[i], angles[i + 1], xtol=1e-15) for i in crossings]
    ends = [float(center + curve.unit * np.tan(root)) for root in roots]
    if inside[0]:
        ends.insert(0, -np.inf)
    if inside[-1]:
        ends.append(np.inf)
    intervals = tuple(zip(ends[::2], ends[1::2], strict=True))
    return ConfidenceSet(form.names[which], method, alpha, intervals, curve)


def _with_extrema(function: Callable[[float], float], angles: Array) -> Array:
    from scipy.optimize import minimize_scalar

    around = np.concatenate([[angles[-2] - np.pi], angles])
    values = np.array([function(angle) for angle in around])
    found = []
    for i in range(1, len(around) - 1):
        before, after = values[i] - values[i - 1], values[i + 1] - values[i]
        if before * after < 0 and max(abs(before), abs(after)) > 1e-9:
            extremum = minimize_scalar(
                lambda shift, middle, sign: sign * function(middle + shift),
                args=(around[i], np.sign(after)),
                bounds=(around[i - 1] - around[i], around[i + 1] - around[i]),
                options={"xatol": 1e-12},
            )
            found.append((around[i] + extremum.x + np.pi / 2) % np.pi - np.pi / 2)
    return np.unique(np.concatenate([angles, found]))
