"""The tests of a fit. Each gives a `HypothesisTest`, which may say that it does not apply."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from numbers import Real

import numpy as np

from gmmformula.covariance import ErrorCov, Robust, Unadjusted
from gmmformula.errors import (
    GMMError,
    NotApplicable,
    check_choice,
    check_count,
    check_level,
    listing,
)
from gmmformula.inference import endogeneity, overidentification
from gmmformula.families.panel.diagnostics import arellano_bond
from gmmformula.inference.confidence import ConfidenceSet, confidence_set
from gmmformula.inference.hypothesis import HypothesisTest, chi2_test, normal_test
from gmmformula.inference.reduced_form import ReducedForm
from gmmformula.inference.weak import TITLES, WeakInstrumentTests
from gmmformula.moments.instrumented import InstrumentedMoments
from gmmformula.moments.linear import LinearMoments
from gmmformula.numerics.linalg import Array
from gmmformula.results.coefficients import find_name, find_names
from gmmformula.results.estimates import Estimates
from gmmformula.results.goodness import constant_of

_MOMENTS_HOLD = "all moment conditions hold"


class Diagnostics(Estimates):
    """Tests are computed on first use."""

    @cached_property
    def j_test(self) -> HypothesisTest:
        """Hansen's test of the overidentifying restrictions; Sargan's if S is unadjusted."""
        name = (
            "Sargan's J test" if isinstance(self._fit.plan.cov, Unadjusted) else "Hansen's J test"
        )
        return self._overidentification(name, lambda: overidentification.j_statistic(self._fit))

    @cached_property
    def sargan_test(self) -> HypothesisTest:
        """The J test after the first step, for independent errors of constant variance."""

        def statistic() -> float:
            if self._problem.family == "moment_model":
                raise NotApplicable("the moments are not instruments times residuals")
            moments, params = self._fit.moments, self._first_step
            cov = moments.covariance(params, Unadjusted(), False)
            return overidentification.general_j(moments, params, cov, Unadjusted())

        return self._overidentification("Sargan's test", statistic)

    @property
    def lr_test(self) -> HypothesisTest:
        """The likelihood-ratio test of the overidentifying restrictions, after "el" or "et"."""
        return self._tilting_test("Likelihood-ratio test", "likelihood_ratio")

    @property
    def lm_test(self) -> HypothesisTest:
        """The Lagrange-multiplier test of the same."""
        return self._tilting_test("Lagrange-multiplier test", "lagrange_multiplier")

    def c_test(self, instruments: str | Sequence[str]) -> HypothesisTest:
        """Test some moments, taking the others for granted: the difference in J.

        Parameters
        ----------
        instruments : str or list of str
            Names of moments, terms such as ``"C(year)"`` or ``"gmm(n, 2)"``, equations' labels,
            or ``"levels"`` in system GMM.
        """
        groups = dict(self._problem.moment_groups)
        groups |= {name: [j] for j, name in enumerate(self._fit.moments.names)}
        names, known = _listed(instruments, "instruments"), list(groups)
        suspects = {j for k in find_names(names, known, "instrument") for j in groups[known[k]]}

        def statistic() -> float:
            overidentification.check_overidentified(self._fit.moments)
            if not suspects:
                raise NotApplicable("those instruments add nothing to the others")
            fit = self._fit
            return overidentification.c_statistic(
                fit.moments, self._first_step, [*suspects], fit.plan
            )

        null = f"the moments of {listing(names)} hold, given that the others do"
        return chi2_test("C test", null, len(suspects), statistic)

    @property
    def difference_in_hansen(self) -> dict[str, HypothesisTest]:
        """A dynamic panel's C test of each group of instruments, and of those for "levels"."""
        return dict(self._difference_in_hansen)

    def endogeneity_test(self, regressors: str | Sequence[str] | None = None) -> HypothesisTest:
        """Test whether instrumented regressors are exogenous, as a C test.

        Parameters
        ----------
        regressors : str or list of str, optional
            By default all that are instrumented.
        """
        moments = self._fit.unrestricted
        if not isinstance(moments, LinearMoments):
            reason = (
                "it is for gf.gmm and gf.system; add the regressor as an instrument and use c_test"
            )
            return HypothesisTest("Endogeneity test", "the regressors are exogenous", reason=reason)
        instrumented = np.flatnonzero(np.concatenate([r.endogenous for r in moments.regressions]))
        names = [moments.parameters[j] for j in instrumented]
        chosen = names if regressors is None else _listed(regressors, "regressors")
        suspects = instrumented[find_names(chosen, names, "endogenous regressor")].tolist()
        return endogeneity.endogeneity_test(self._fit, suspects, _exogenous(chosen))

    def wu_hausman(self) -> HypothesisTest:
        """Test whether the instrumented regressors are exogenous, by regression.

        The first stages' residuals join an OLS regression, and get an F test under `cov_type`.
        """
        if isinstance(form := self._reduced_form, str):
            return HypothesisTest("Wu-Hausman test", _exogenous([]), reason=form)
        return endogeneity.wu_hausman(self._fit, form, _exogenous(form.names))

    @cached_property
    def model_test(self) -> HypothesisTest:
        """The Wald test that all coefficients but the constant are zero."""
        name, null = "Wald test of the model", "all coefficients but the constant are zero"
        moments, seen = self._fit.unrestricted, self._problem.observations
        if not moments.linear or seen is None:
            return HypothesisTest(name, null, reason="the model is not linear")
        slopes = np.eye(len(self._values))
        constants = [j for j, one in enumerate(self._names) if one == "Intercept"]
        if isinstance(moments, LinearMoments) and not self._problem.absorbed:
            constants = []
            for number, used in enumerate(moments.uses):
                # Dummies may add up to the constant; then all but that sum is tested.
                if (ones := constant_of(moments, seen.rows, number)) is not None:
                    columns = moments.space.factor[:, moments.regressions[number].regressors]
                    base = np.argmax(np.abs(ones) * np.linalg.norm(columns, axis=0))
                    constants.append(int(np.flatnonzero(used)[base]))
                    slopes[used, constants[-1]] = -ones / ones[base]
        slopes = np.delete(slopes, constants, axis=0)
        return self._wald(name, null, slopes @ self._values, slopes)

    @cached_property
    def breusch_pagan(self) -> HypothesisTest:
        """The LM test that the equations' errors are uncorrelated, on first-step residuals."""
        moments, count = self._fit.unrestricted, len(self._problem.equations)

        def statistic() -> float:
            if count < 2 or not isinstance(moments, InstrumentedMoments):
                raise NotApplicable("it needs several equations")
            cov = moments.residual_cov(self._fit.expanded(self._first_step))
            if not cov.diagonal().all():
                raise NotApplicable("an equation fits exactly")
            squares = cov**2 / np.outer(cov.diagonal(), cov.diagonal())
            return self.nobs * float(np.triu(squares, 1).sum())

        null = "the equations' errors are uncorrelated"
        return chi2_test("Breusch-Pagan test", null, count * (count - 1) // 2, statistic)

    def ar_test(self, order: int) -> HypothesisTest:
        """Test a dynamic panel's differenced residuals for autocorrelation (Arellano and Bond).

        Parameters
        ----------
        order : int
            Differencing itself makes order 1. Order 2 rules out the second lag as an instrument.
        """
        check_count("The order", order, least=1)

        def statistic() -> float:
            if self._problem.family != "dynamic_panel":
                raise NotApplicable("it is for gf.dynamic_panel")
            return arellano_bond(self._fit, order)

        null = f"the differenced errors have no autocorrelation of order {order}"
        return normal_test(f"Arellano-Bond AR({order}) test", null, statistic)

    def anderson_rubin(self, values: Mapping[str, float]) -> HypothesisTest:
        """Test values of endogenous regressors' coefficients, however weak the instruments.

        Parameters
        ----------
        values : dict
            Such as ``{"educ": 0}``. The statistic is minimized over any that are left out.
        """
        return self._weak_test("ar", values)

    def kleibergen_k(self, values: Mapping[str, float]) -> HypothesisTest:
        """Test the same by Kleibergen's score statistic, which spends fewer degrees of freedom.

        Parameters
        ----------
        values : dict
            Endogenous regressors that are left out must be strongly identified.
        """
        return self._weak_test("k", values)

    def conditional_lr(self, values: Mapping[str, float]) -> HypothesisTest:
        """Test the same by Moreira's conditional likelihood ratio.

        Parameters
        ----------
        values : dict
            The value for the one endogenous regressor.
        """
        return self._weak_test("clr", values)

    def conf_set(self, name: str, method: str = "ar", alpha: float = 0.05) -> ConfidenceSet:
        """Find all values of a coefficient that a test does not reject.

        Parameters
        ----------
        name : str
            An endogenous regressor.
        method : {"ar", "k", "clr"}
            Anderson-Rubin, Kleibergen's K, or the conditional likelihood ratio.
        alpha : float
            One less the level of confidence.

        Returns
        -------
        ConfidenceSet
            An interval, a union of them, the whole line, or empty.
        """
        check_choice("method", method, TITLES)
        check_level(alpha)
        if isinstance(tests := self._weak_tests, str):
            raise GMMError(f"conf_set does not apply, because {tests}.")
        which, j = find_name(name, tests.form.names, "endogenous regressor"), self._position(name)
        error = float(np.nan_to_num(self._errors[j]))
        return confidence_set(tests, method, which, alpha, float(self._values[j]), error)

    def stock_wright(self, values: Mapping[str, float]) -> HypothesisTest:
        """Test values of any parameters by Stock and Wright's S, however weakly identified.

        Parameters
        ----------
        values : dict
            Parameters that are left out are estimated, and must be strongly identified.
        """
        fixed = {self._position(name): value for name, value in _checked(values).items()}
        return chi2_test(
            "Stock-Wright S test",
            _equalities(values),
            self.n_moments - len(self._values) + len(fixed),
            lambda: overidentification.stock_wright_statistic(self._fit, fixed),
        )

    @cached_property
    def _first_step(self) -> Array:
        return overidentification.first_step(self._fit).params

    @cached_property
    def _difference_in_hansen(self) -> dict[str, HypothesisTest]:
        return {group: self.c_test([group]) for group in self._problem.instrument_groups}

    @cached_property
    def _reduced_form(self) -> ReducedForm | str:
        """The first stages, or why there are none."""
        moments, estimator = self._fit.moments, self._fit.estimator
        if not isinstance(moments, LinearMoments) or len(moments.regressions) > 1:
            return "it is for one linear equation, fitted by gf.gmm"
        if not moments.regressions[0].endogenous.any():
            return "no regressor is treated as endogenous"
        # A known covariance is that of the structural errors, and says nothing of the first stage.
        return ReducedForm(moments, Robust() if isinstance(estimator, ErrorCov) else estimator)

    @cached_property
    def _weak_tests(self) -> WeakInstrumentTests | str:
        form = self._reduced_form
        return form if isinstance(form, str) else WeakInstrumentTests(form)

    def _weak_test(self, method: str, values: Mapping[str, float]) -> HypothesisTest:
        null = _equalities(_checked(values))
        if isinstance(tests := self._weak_tests, str):
            return HypothesisTest(TITLES[method], null, reason=f"{tests}; see stock_wright")
        names = tests.form.names
        fixed = {find_name(name, names, "endogenous regressor"): v for name, v in values.items()}
        return tests.test(method, fixed, null)

    def _overidentification(self, name: str, statistic: Callable[[], float]) -> HypothesisTest:
        def checked() -> float:
            overidentification.check_overidentified(self._fit.moments)
            return statistic()

        return chi2_test(name, _MOMENTS_HOLD, self._fit.moments.overidentification, checked)

    def _tilting_test(self, name: str, figure: str) -> HypothesisTest:
        def statistic() -> float:
            if self._fit.estimate.tilting is None:
                raise NotApplicable('it comes from fit("el") or fit("et")')
            return getattr(self._fit.estimate.tilting, figure)

        return self._overidentification(name, statistic)


def _listed(names: str | Sequence[str], what: str) -> list[str]:
    listed = [names] if isinstance(names, str) else names
    if not hasattr(listed, "__len__") or not len(listed):
        raise GMMError(f'Name the {what} in a list, such as ["a", "b"].')
    return list(listed)


def _checked(values: Mapping[str, float]) -> Mapping[str, float]:
    numbers = isinstance(values, Mapping) and all(isinstance(v, Real) for v in values.values())
    if not numbers or not values or not np.isfinite(list(values.values())).all():
        raise GMMError('Give the hypothesis as a dict of names and numbers, such as {"educ": 0}.')
    return values


def _equalities(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def _exogenous(names: Sequence[str]) -> str:
    subject = listing(names) if names else "the regressors"
    return f"{subject} {'is' if len(names) == 1 else 'are'} exogenous"
