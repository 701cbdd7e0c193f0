"""Named estimates with their covariance: a model's coefficients, or functions of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from gmmformula.errors import GMMError, NotApplicable, check_level, suggestion
from gmmformula.formula.restrictions import Functions
from gmmformula.formula.spelling import columns_named, plain_spelling
from gmmformula.inference.hypothesis import HypothesisTest, chi2_test
from gmmformula.inference.sandwich import Sandwich
from gmmformula.numerics.distributions import critical_value, two_sided
from gmmformula.numerics.linalg import Array, independent_columns
from gmmformula.results.frozen import Frozen


class Coefficients(Frozen):
    """Every member is a fresh copy, so editing one changes nothing here."""

    _names: pd.Index
    _values: Array
    _sandwich: Sandwich
    _df: int | None  # of t and F

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self._series(self._values, "params")

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._series(self._errors, "bse")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over standard errors: z statistics, or t with `small=True`."""
        return self._series(self._ratios, "tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values."""
        return self._series(two_sided(self._ratios, self._df), "pvalues")

    def cov_params(self) -> pd.DataFrame:
        """Get the covariance matrix of the estimates."""
        return pd.DataFrame(self._sandwich.cov, self._names.copy(), self._names.copy())

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute Wald confidence intervals.

        Parameters
        ----------
        alpha : float
            One less the level of confidence.

        Returns
        -------
        pandas.DataFrame
            The lower ends in column 0 and the upper in column 1, as in statsmodels.
        """
        check_level(alpha)
        half = critical_value(alpha, self._df) * self._errors
        ends = np.column_stack([self._values - half, self._values + half])
        return pd.DataFrame(ends, self._names.copy())

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Get the coefficient table as numbers.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        pandas.DataFrame
            Indexed by `term`, with estimate, std_error, statistic, p_value, conf_low, conf_high.
        """
        low, high = self.conf_int(alpha).to_numpy().T
        columns = {"estimate": self._values, "std_error": self._errors, "statistic": self._ratios}
        columns |= {"p_value": self.pvalues.to_numpy(), "conf_low": low, "conf_high": high}
        return pd.DataFrame(columns, self._names.rename("term"), copy=True)

    def wald_test(self, restrictions: str | Sequence[str]) -> HypothesisTest:
        """Test linear or nonlinear restrictions.

        Parameters
        ----------
        restrictions : str or list of str
            Equations in the coefficients' names, such as ``"s = iq"``, ``"a = b = 0"`` or
            ``["a / b = 1", "lag(x, 1) = 0"]``. Those that follow from the others are left out.

        Returns
        -------
        HypothesisTest
            χ², or F after `small=True`.
        """
        values, slopes = Functions.of_equations(restrictions, list(self._names)).at(self._values)
        null = restrictions if isinstance(restrictions, str) else ", ".join(restrictions)
        return self._wald("Wald test", null, values, slopes)

    def _wald(self, name: str, null: str, values: Array, slopes: Array) -> HypothesisTest:
        tested = self._sandwich.of(slopes)
        needed = tested.independent()

        def statistic() -> float:
            if not needed:
                raise NotApplicable("what it would test is not estimated")
            # A restriction that adds no variance must add no distance either.
            sizes = np.abs(slopes) @ np.abs(self._values)
            distance = np.where(np.abs(values) > 1e-10 * sizes, values, 0.0)
            with_distance = np.column_stack([tested.bread, distance]).T
            if len(needed) < len(values) and len(independent_columns(with_distance, 1e-8)) > len(
                needed
            ):
                raise NotApplicable("the restrictions contradict each other, or the constraints")
            return self._sandwich.of(slopes[needed]).wald(values[needed])

        return chi2_test(name, null, len(needed), statistic, self._df)

    def _functions_of(
        self, functions: Mapping[str, str] | Sequence[str] | str
    ) -> dict[str, object]:
        """Apply the delta method, and give the attributes of the new coefficients."""
        if isinstance(functions, str | list | tuple):
            texts = [functions] if isinstance(functions, str) else functions
            functions = {str(text): text for text in texts}
        if not isinstance(functions, Mapping) or not functions:
            raise GMMError('Name the functions in a dict, as in {"long run": "x / (1 - rho)"}.')
        values, slopes = Functions(list(functions.values()), list(self._names)).at(self._values)
        return {
            "_names": pd.Index([str(name) for name in functions]),
            "_values": values,
            "_sandwich": self._sandwich.of(slopes),
            "_df": self._df,
            "_definitions": tuple(functions.values()),
        }

    def _position(self, name: str) -> int:
        return find_name(name, list(self._names), "coefficient")

    @property
    def _errors(self) -> Array:
        variances = self._sandwich.variances
        # Rounding can leave a zero variance just below zero; a truly negative one has no root.
        scale = (self._sandwich.bread**2) @ np.abs(self._sandwich.meat.diagonal())
        return np.sqrt(np.where(variances < -1e-9 * scale, np.nan, np.maximum(variances, 0)))

    @property
    def _ratios(self) -> Array:
        errors = self._errors
        return self._values / np.where(errors > 0, errors, np.nan)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._names.copy(), name=name, copy=True)


def find_name(name: object, known: Sequence[str], what: str) -> int:
    """Find a name, however it is spelt."""
    if name in known:
        return known.index(name)
    bare = [plain_spelling(str(one)) for one in (name, *known)]
    if bare[0] not in bare[1:]:
        raise GMMError(f"The model has no {what} {name!r}. {suggestion(name, known)}")
    return bare[1:].index(bare[0])


def find_names(names: Sequence[str], known: Sequence[str], what: str) -> list[int]:
    """Find names, and the columns of terms such as C(g) and lag(x, [1, 2])."""
    return [find_name(one, known, what) for name in names for one in columns_named(name, known)]
