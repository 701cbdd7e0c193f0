"""Theil's k-class, with LIML and Fuller's estimator as members."""

from dataclasses import replace

import numpy as np

from gmmformula.errors import GMMError
from gmmformula.estimation.plan import Estimate, Influence, Method, Plan, Structure
from gmmformula.moments.instrumented import Instruments
from gmmformula.moments.linear import LinearMoments
from gmmformula.numerics.linalg import identity, solve_upper


def liml(moments: LinearMoments, plan: Plan) -> Estimate:
    """Minimize the ratio of the residuals' variance to what the instruments leave of it."""
    return _solve(moments, plan, _liml_kappa(moments))


def fuller(moments: LinearMoments, plan: Plan) -> Estimate:
    """Lower LIML's κ a little, which gives the estimator moments."""
    left = moments.counts(plan.cov).spending(moments.count).df_resid
    return _solve(moments, plan, _liml_kappa(moments) - plan.fuller_alpha / max(left, 1))


def k_class(moments: LinearMoments, plan: Plan) -> Estimate:
    """Take the user's κ."""
    if plan.kappa is None:
        raise GMMError('fit("kclass") needs kappa: 0 gives OLS and 1 gives 2SLS.')
    estimate = _solve(moments, plan, plan.kappa, plan.projected_meat)
    if plan.projected_meat and plan.cov.needs_rows:
        return replace(estimate, conventions=(*estimate.conventions, "2SLS's meat"))
    return estimate


def _solve(moments: LinearMoments, plan: Plan, kappa: float, projected: bool = True) -> Estimate:
    """Solve X'(I − κ M)(y − X b) = 0, where M removes the instruments."""
    (regression,), (instruments,) = moments.regressions, moments.instruments
    regressors = Instruments.of(moments.space, regression.regressors, moments.parameters)
    outcome = moments.space.factor[:, regression.outcome]

    # In an orthonormal basis of the regressors, X'(I − κM)X is as well conditioned as it can be.
    fitted = regressors.frame.T @ instruments.frame
    own = np.eye(len(fitted))
    slope = (1 - kappa) * own + kappa * fitted @ fitted.T
    if np.linalg.eigvalsh(slope)[0] < 1e-14:
        raise GMMError(
            f"With kappa = {kappa:.6g}, X'(I − kappa M)X is not positive definite: the "
            'instruments are too weak for it. Use a smaller kappa, or fit("fuller").'
        )
    target = ((1 - kappa) * regressors.frame + kappa * instruments.frame @ fitted.T).T @ outcome
    bread = solve_upper(regressors.root, np.linalg.inv(slope))
    params = solve_upper(regressors.root, np.linalg.solve(slope, target))

    meat = moments.residual_cov(params, plan.center).item() * slope
    line = Influence(moments, -fitted, bread, meat)
    if not projected:
        # A κ far from 1 leans on the regressors themselves, so their moments enter the meat.
        both = moments.with_instruments([instruments, regressors], moments.space)
        line = Influence(both, -np.hstack([kappa * fitted, (1 - kappa) * own]), bread, meat)
    words = (f"kappa = {kappa:.6f}",)
    return Estimate(
        params, identity(moments.size), influence=line, kappa=float(kappa), conventions=words
    )


def _liml_kappa(moments: LinearMoments) -> float:
    """Find κ from the smallest canonical correlation of [X y] with the instruments."""
    if not moments.overidentification:
        return 1.0
    (regression,), (instruments,) = moments.regressions, moments.instruments
    basis = np.linalg.qr(moments.space.factor[:, [*regression.regressors, regression.outcome]])[0]
    explained = np.linalg.svd(instruments.frame.T @ basis, compute_uv=False)[-1] ** 2
    if explained > 1 - 1e-12:
        raise GMMError("The instruments fit every variable exactly, so LIML is not defined.")
    return float(1 / (1 - explained))


_FULLER = Method(
    "fuller",
    "Fuller's LIML",
    fuller,
    ("fuller_alpha",),
    Structure.LINEAR_IV,
    limited_information=True,
    projects=True,
    criterion=None,
    common=True,
).declared()
replace(
    _FULLER, name="liml", title="LIML", estimate=liml, takes=(), criterion="LIML criterion"
).declared()
Method(
    "kclass", "k-class", k_class, ("kappa",), Structure.LINEAR_IV, criterion=None, projects=True
).declared()
