"""What an estimator is asked for, and what it gives back."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gmmformula.covariance import Covariance, Robust
from gmmformula.moments.base import Moments
from gmmformula.numerics.linalg import Array, Matrix, invert_upper


@dataclass(frozen=True)
class Plan:
    """The options of a fit, checked and complete."""

    method: str = "twostep"
    cov: Covariance = field(default_factory=Robust)
    weighting: Covariance = field(default_factory=Robust)
    first_whitener: Matrix | None = None  # F with F'F the first weight; None for the default
    first_weight_name: str = ""
    cov_form: str = "sandwich"
    center: bool = False
    small: bool = False
    kappa: float | None = None
    fuller_alpha: float = 1.0
    projected_meat: bool = False  # whether "kclass" takes the robust meat of 2SLS, as LIML does
    starts: int = 1
    seed: int = 0
    maxiter: int = 2000


@dataclass(frozen=True)
class Influence:
    """To first order an estimate solves `selection @ g(b) = 0`, whose derivative is `slope`.

    This is Hansen's general estimator, and all that a sandwich needs. `moments` begin with the
    model's own, and may add those of instruments that the estimator built.
    """

    moments: Moments
    selection: Array
    bread: Array  # the inverse of the slope
    classical_meat: Array | None = None  # the k-class's own, for an unadjusted covariance

    @classmethod
    def of(cls, moments: Moments, params: Array, whitener: Matrix) -> Influence:
        """Linearize the minimum of |F g(b)|²."""
        basis, slope = np.linalg.qr(whitener @ moments.jacobian(params))
        return cls(moments, (whitener.T @ basis).T, invert_upper(slope))


@dataclass(frozen=True)
class Tilting:
    """What empirical likelihood adds to an estimate."""

    probabilities: Array
    likelihood_ratio: float
    lagrange_multiplier: float


@dataclass(frozen=True)
class Estimate:
    """Parameters, and how they were reached."""

    params: Array
    whitener: Matrix  # F, with F'F the last step's weight
    weighting: Covariance | None = None  # the estimator of S that this weight inverts, if any
    first: Estimate | None = None
    steps: int = 1
    failure: str | None = None  # why the search did not converge
    cautions: tuple[str, ...] = ()
    held: tuple[str, ...] = ()  # the parameters that rest on a bound
    influence: Influence | None = None  # where it is not that of the whitener
    kappa: float | None = None
    tilting: Tilting | None = None
