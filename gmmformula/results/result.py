"""The objects that users hold: numbers from the results layer, which here learn to print."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from gmmformula.errors import GMMError, check_choice, names_its_options
from gmmformula.inference.fit import Fit
from gmmformula.inference.strength import Strength
from gmmformula.report import layouts, wording
from gmmformula.results.coefficients import Coefficients, find_name
from gmmformula.results.diagnostics import Diagnostics
from gmmformula.results.identification import IdentificationStatistics
from gmmformula.results.problem import Problem
from gmmformula.tables import Grid, Latex, Section, Table, fixed
from gmmformula.tables.files import FilePath


class Printable:
    """Shows its summary in a terminal and in a notebook, and exports it."""

    def summary(self) -> Table:
        raise NotImplementedError

    @names_its_options
    def to_latex(
        self,
        path: FilePath | None = None,
        *,
        form: Literal["float", "tabular", "document"] = "float",
        caption: str | Latex | None = None,
        label: str | None = None,
    ) -> str:
        """Write the summary as LaTeX, which needs the packages booktabs and threeparttable.

        Parameters
        ----------
        path : path, optional
            A file to write too. If writing fails, an older file stays as it was.
        form : {"float", "tabular", "document"}
            A table environment, its inside alone, or a document that compiles by itself.
        caption, label : str, optional

        Returns
        -------
        str
        """
        return self.summary().to_latex(path, form=form, caption=caption, label=label)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


class Transformable(Printable, Coefficients):
    """Coefficients, of which functions can be taken."""

    _alerts: Sequence[str]

    def delta_method(self, functions: Mapping[str, str] | Sequence[str] | str) -> Derived:
        """Estimate functions of the coefficients, with their standard errors.

        Parameters
        ----------
        functions : dict, list or str
            Expressions in the coefficients' names, such as
            ``{"long run": "x / (1 - lag(y, 1))"}``. A name may stand in back-quotes.

        Returns
        -------
        Derived
            It has `params`, `bse` and the like, prints, and joins a `gf.table`.
        """
        return Derived(**self._functions_of(functions), _alerts=self._alerts)


class Derived(Transformable):
    """Estimates that are derived from a fit: functions of its coefficients, or a first stage."""

    _definitions: Sequence[str] = ()
    _title: str = "Functions of the coefficients (delta method)"

    def summary(self, *, alpha: float = 0.05) -> Table:
        """Tabulate the estimates, with intervals of level 1 − `alpha`."""
        header, rows = layouts.coefficient_rows(self, alpha)
        pairs = zip(self._names, self._definitions, strict=False)
        notes = [f"{name} = {text}" for name, text in pairs if name != text]
        return Table(
            [Grid([header], [Section(rows)])], self._title, notes=notes, alerts=self._alerts
        )


class Identification(Printable, IdentificationStatistics):
    """How strongly the instruments identify one linear equation, under the fit's `cov_type`.

    A statistic that does not apply is NaN, and the printed form says why.
    """

    def first_stage(self, regressor: str) -> Derived:
        """Regress an endogenous regressor on all instruments, with small-sample standard errors.

        Parameters
        ----------
        regressor : str
        """
        if self._strength is None:
            raise GMMError(f"A first stage does not apply, because {self._absent}.")
        form = self._strength.form
        which = find_name(regressor, form.names, "endogenous regressor")
        fit = self._strength.first_stage(which)
        title = f"First stage of {form.names[which]} ({form.estimator.describe()})"
        return Derived(**_coefficients(fit), _title=title)

    def summary(self) -> Table:
        """Tabulate the first stages and the tests of identification."""
        rows = [layouts.test_row(self.underidentification)]
        names = {"cragg_donald": "Cragg-Donald F", "kleibergen_paap": "Kleibergen-Paap F"}
        names["effective_f"] = "Effective F"
        rows += [layouts.statistic_row(name, *self._measure(key)) for key, name in names.items()]
        blocks, notes = [layouts.tests_grid([Section(rows)])], []
        if self._strength is not None and (headline := self._headline):
            header = ["", "R-sq.", "Partial", "Shea", "F", "p", "Cond. F", "p"]
            stages = [
                layouts.figures(name, *map(fixed, row, _DECIMALS))
                for name, row in self.first_stages.iterrows()
            ]
            blocks.insert(0, Grid([header], [Section(stages)]))
            notes = [
                f"Covariance: {self._strength.form.estimator.describe()}. F tests the excluded "
                "instruments; Cond. F is Sanderson and Windmeijer's.",
                f"LM test, H0: {self.underidentification.null}.",
            ]
            for table, values in self.stock_yogo.items():
                listed = ", ".join(f"{share:.0%} {value:.2f}" for share, value in values.items())
                method, measure = table.split()
                notes.append(f"Stock-Yogo: {method.upper()} {measure} {listed} (i.i.d. errors).")
            if not headline.reason:
                notes.append(layouts.verdict(headline, self._strength.form.names[0]))
        return Table(blocks, "Identification", notes=notes)


_DECIMALS = (4, 4, 4, 2, 4, 2, 4)


class Result(Transformable, Diagnostics):
    """The immutable result of any model's `fit`.

    Attributes
    ----------
    model : Model
        The model that was fitted, with `endog_names` and `exog_names`.
    """

    model: Any
    _style: str

    @classmethod
    def _of(cls, model: Any, problem: Problem, fit: Fit, style: str) -> Result:
        return cls(**_coefficients(fit), model=model, _problem=problem, _fit=fit, _style=style)

    @cached_property
    def identification(self) -> Identification:
        """The first stages, and the statistics of under- and weak identification."""
        form = self._reduced_form
        if isinstance(form, str):
            return Identification(_strength=None, _absent=form)
        return Identification(_strength=Strength(self._fit, form))

    @names_its_options
    def summary(self, style: str | None = None, *, alpha: float = 0.05) -> Table:
        """Tabulate the fit.

        Parameters
        ----------
        style : {"stata", "rats"}, optional
            The layout: Stata's, unless the fit was ``like="rats"``.
        alpha : float
            One less the level of the confidence intervals.

        Returns
        -------
        Table
            It prints, renders in a notebook, and has `to_latex`, `to_html`, `save` and more.
        """
        style = self._style if style is None else style
        check_choice("style", style, layouts.LAYOUTS)
        if style == "rats" and alpha != 0.05:
            raise GMMError('The RATS layout has no intervals for alpha to set. Use style="stata".')
        return layouts.LAYOUTS[style](self, self.identification._headline, alpha)


def _coefficients(fit: Fit) -> dict[str, Any]:
    return {
        "_names": pd.Index(fit.unrestricted.parameters),
        "_values": fit.params,
        "_sandwich": fit.sandwich,
        "_df": fit.df_tests,
        "_alerts": wording.alerts(fit),
    }
