"""The model that every constructor returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gmmformula.covariance import Covariance, ErrorCov, Robust
from gmmformula.design.build import cluster_codes
from gmmformula.design.frames import as_numbers, column, is_dask
from gmmformula.design.sample import Source
from gmmformula.errors import GMMError, names_its_options, warn
from gmmformula.estimation import Plan, Structure
from gmmformula.inference.cautions import cautions
from gmmformula.inference.fit import COV_FORMS, Fit
from gmmformula.models import matrices
from gmmformula.models.options import Options
from gmmformula.numerics.progress import showing_progress
from gmmformula.reconcile.figures import read_figures
from gmmformula.reconcile.search import Reconciliation, reconcile
from gmmformula.results import wording
from gmmformula.results.frozen import Frozen
from gmmformula.results.gathering import gather
from gmmformula.results.problem import Family, Problem
from gmmformula.results.result import Result


class Model(Frozen):
    """Moment conditions on a sample, ready to be fitted in any number of ways.

    Make one with `gmm`, `nlgmm`, `moment_model`, `minimum_distance`, `system` or `dynamic_panel`.
    """

    _family: Family
    _source: Source
    _build: Callable[[Source], Problem]

    def __init__(self, family: Family, source: Source, build: Callable[[Source], Problem]) -> None:
        super().__init__(_family=family, _source=source, _build=build, _warned=set())
        if not is_dask(source.frame):  # where building is cheap, bad input shows at once
            self._warn_once(self._problem)

    @property
    def endog_names(self) -> str | list[str]:
        """The name of the outcome, or of each equation's."""
        names = [one.outcome or one.label or "residual" for one in self._problem.equations]
        return names if len(names) > 1 else "".join(names) or "moments"

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters."""
        return list(self._problem.moments.unrestricted.parameters)

    @property
    def moment_names(self) -> list[str]:
        """The names of the moments, in the order that `winitial` and `selection` follow."""
        return list(self._on_sample(replace(self._source, keeps_codes=False)).moments.names)

    @names_its_options
    def fit(
        self,
        method: str | None = None,
        *,
        cov_type: str | Covariance | None = None,
        wmatrix: str | Covariance | None = None,
        winitial: Any = None,
        cov_form: str | None = None,
        center: bool | None = None,
        small: bool | None = None,
        like: str | None = None,
        kappa: float | None = None,
        fuller_alpha: float | None = None,
        selection: Any = None,
        search: str | None = None,
        starts: int | None = None,
        seed: int | None = None,
        maxiter: int | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Estimate the model. An option that would have no effect is refused.

        Parameters
        ----------
        method : str, default "twostep"
            For every model "onestep", "2sls" (one step with the default weight), "twostep",
            "iterated", "cue", "el" or "et". For `gmm` also "liml", "fuller", "kclass", "jive",
            "ujive", "splitsample" and "optimal"; for `system` "sur" and "3sls"; for `nlgmm` "3sls",
            "sequential" and, with one equation, "optimal".
        cov_type : str or covariance, default "robust"
            How S is estimated: "robust", "unadjusted", `Cluster`, `HAC`, `EWC`,
            `DriscollKraay`, `Conley` or `ErrorCov`.
            statsmodels' "HC0", "HC1" and "nonrobust" are understood.
        wmatrix : str or covariance, optional
            The same, for the weight matrix. By default `cov_type`.
        winitial : "identity", "diagonal" or matrix, optional
            The first step's weight; by default (Z'Z/n)⁻¹, or the identity where there is no Z.
            "diagonal" inverts the moments' variances, after a step with that default.
            A DataFrame is aligned by label.
        cov_form : str, optional
            "sandwich", "efficient", "updated", "windmeijer", "jackknife" (leave out each cluster
            or row) or "misspecified" (valid even if the moments do not hold). By default
            "efficient" for "sur" and "3sls", "windmeijer" for dynamic panels, else "sandwich".
        center : bool, default False
            Subtract the mean moment before estimating S.
        small : bool, default False
            Apply a small-sample factor to the covariance, and use t and F. Tests of moments then
            allow for absorbed effects, and weak-instrument tests take their score form.
        like : str, optional
            Another package's defaults for the options not given: "stata", "linearmodels",
            "ivreg2", "rats", "r-ivreg", "r-gmm", "xtabond2" or "xtdpdsys".
        kappa : float, optional
            κ of "kclass".
        fuller_alpha : float, default 1
            Fuller's constant.
        selection : matrix, optional
            Solve a g(b) = 0 for this k × q matrix a, in one step.
        search : {"local", "global"}, default "local"
            In a nonlinear model, "global" searches all of `bounds` by differential evolution,
            which needs no derivatives.
        starts : int, default 1
            Search from this many points, all but the first random, and report other minima.
        seed : int, default 0
            For `search`, `starts` and "splitsample".
        maxiter : int, default 2000
            The most iterations of a search, or steps of "iterated".
        progress : bool, optional
            Show a line of progress. By default a terminal or notebook does after two seconds.

        Returns
        -------
        Result
        """
        options = Options(
            *(method, cov_type, wmatrix, winitial, cov_form, center, small, like),
            *(kappa, fuller_alpha, selection, search, starts, seed, maxiter),
        )
        with showing_progress(progress):
            result = self._fitted(options)
        for message in (*wording.alerts(result._fit), *result._fit.cautions):
            warn(message)
        return result

    @names_its_options
    def reconcile(
        self,
        *,
        params: Mapping[str, float | str] | None = None,
        bse: Mapping[str, float | str] | None = None,
        j: float | str | None = None,
        cov_types: Sequence[str | Covariance] | None = None,
    ) -> Reconciliation:
        """Find the `fit` calls that reproduce figures from a paper or another package.

        A figure counts as reproduced to its printed digits. Give it as text, such as "0.100",
        to keep trailing zeros.

        Parameters
        ----------
        params, bse : dict, optional
            Some coefficients, and some standard errors, by name.
        j : float or str, optional
            The J statistic.
        cov_types : list, optional
            Estimators of S to try beside the usual ones, such as ``[gf.Cluster("firm")]``.

        Returns
        -------
        Reconciliation
            It prints the calls that match, or else the nearest.
        """
        figures = read_figures(self.exog_names, params, bse, j)
        warned = set(vars(self)["_warned"])
        try:
            return reconcile(self.fit, self._problem, self._source, figures, cov_types)
        finally:  # the trial fits are silent, so once-only warnings are still due
            vars(self)["_warned"] = warned

    def __repr__(self) -> str:
        moments = self._problem.moments
        sample = f", {moments.nobs:,} observations" if moments.nobs else ""
        return (
            f"<gf.{self._family.name}: {len(moments.parameters)} parameters, "
            f"{moments.count} moments{sample}. Call .fit() to estimate it.>"
        )

    def _instead(self, name: str) -> str:
        return "Call .fit() first." if name in dir(Result) else super()._instead(name)

    @cached_property
    def _problem(self) -> Problem:
        return self._build(self._source)

    def _fitted(self, options: Options, keeps_codes: bool = True) -> Result:
        plan = options.plan(self._family)
        groupings = tuple(dict.fromkeys((*plan.cov.groupings, *plan.weighting.groupings)))
        on_codes = keeps_codes and plan.method.projects and not plan.center
        on_codes = on_codes and not (
            COV_FORMS[plan.cov_form].by_refitting or isinstance(plan.cov, ErrorCov)
        )
        source = replace(self._source, clusters=groupings, keeps_codes=on_codes)
        problem = self._on_sample(source)
        if not plan.cov == plan.weighting == Robust():
            problem = problem.with_rows_checked(problem)
        self._warn_once(problem)
        while plan.method.unusable and (rows := plan.method.unusable(problem.moments)).any():
            marks = (
                np.zeros(len(source.frame), bool)
                if source.singled_out is None
                else source.singled_out
            )
            marks[np.arange(len(marks))[problem.sample.positions][rows]] = True
            source = replace(source, singled_out=marks)
            problem = self._build(source)
        problem = self._located(problem, {*plan.cov.coordinates, *plan.weighting.coordinates})
        fit = Fit(
            problem.moments, self._completed(plan, options, problem), partial(gather, problem)
        )
        fit.cautions = cautions(fit)
        return Result(
            self,
            replace(problem, source=self._source),
            fit,
            options.preset(self._family).style,
            options,
        )

    @cached_property
    def _written_out(self) -> Problem:
        """The model with a column for every instrument."""
        return self._build(replace(self._source, keeps_codes=False))

    def _on_sample(self, source: Source) -> Problem:
        """Give the rows their cluster codes; rebuild the model if that changes its sample."""
        if source.clusters and (is_dask(source.frame) or Structure.UNITS in self._family.offers):
            problem = self._build(source)
            vars(self).setdefault("_problem", problem)
            return problem
        problem = self._problem
        if getattr(problem.moments, "dummies", None) and not source.keeps_codes:
            problem = self._written_out
        if not source.clusters:
            return problem
        if (groups := cluster_codes(source, problem.sample)) is None:
            return self._build(source)
        rows = problem.moments.rows.local("Clustering").replaced(groups=groups)
        return replace(problem, moments=problem.moments.on(rows))

    def _located(self, problem: Problem, names: set[str]) -> Problem:
        """Give the rows their coordinates."""
        if not names:
            return problem
        frame, rows = (
            self._source.frame,
            problem.moments.rows.local("gf.Conley", "Cluster by region"),
        )
        coordinates = {}
        for name in names:
            if (values := as_numbers(column(frame, name))) is None:
                raise GMMError(
                    f"{name!r} must hold degrees, as numbers. Convert it with pd.to_numeric."
                )
            coordinates[name] = values[problem.sample.positions]
            if problem.unit_labels is not None:
                by_unit = pd.Series(values).groupby(
                    column(frame, str(self._source.entity)), observed=True
                )
                coordinates[name] = by_unit.first()[problem.unit_labels].to_numpy()
        return replace(problem, moments=problem.moments.on(rows.replaced(coordinates=coordinates)))

    def _completed(self, plan: Plan, options: Options, problem: Problem) -> Plan:
        """Add to the plan what needs the sample, and refuse what this model cannot do."""
        winitial = options.winitial
        if winitial is None:
            winitial = options.preset(self._family).winitial
        if winitial is not None or options.selection is not None:
            whitener, name = (
                matrices.first_whitener(problem.moments, winitial, self._family, plan)
                if options.selection is None
                else matrices.selection_whitener(problem.moments, options.selection)
            )
            varies = isinstance(winitial, str) and winitial != "identity"
            plan = replace(
                plan, first_whitener=whitener, first_weight_name=name, first_weight_varies=varies
            )

        def aligned(estimator: Covariance) -> Covariance:
            if not isinstance(estimator, ErrorCov):
                return estimator
            if problem.whitened:
                raise GMMError(
                    "error_cov has already made the errors uncorrelated, so gf.ErrorCov would "
                    'apply it twice. Use "unadjusted" or "robust".'
                )
            omega = matrices.error_covariance(estimator.omega, self._source.frame)
            return ErrorCov(matrices.on_sample(omega, problem.sample))

        cov = aligned(plan.cov)
        weighting = cov if plan.weighting is plan.cov else aligned(plan.weighting)
        return replace(plan, cov=cov, weighting=weighting)

    def _warn_once(self, problem: Problem) -> None:
        warned = vars(self)["_warned"]
        for caution in problem.cautions:
            if caution not in warned:
                warned.add(caution)
                warn(caution)
