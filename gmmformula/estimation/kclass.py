"""Theil's k-class, with LIML and Fuller's estimator as members."""

import numpy as np

from gmmformula.errors import GMMError
from gmmformula.estimation.plan import Estimate, Influence, Plan
from gmmformula.moments.instrumented import Instruments
from gmmformula.moments.linear import LinearMoments
from gmmformula.numerics.linalg import identity, solve_upper


def k_class(moments: LinearMoments, plan: Plan) -> Estimate:
    """Solve X'(I − κ M)(y − X b) = 0, where M removes the instruments."""
    (regression,), (instruments,) = moments.regressions, moments.instruments
    regressors = Instruments.of(moments.space, regression.regressors, moments.parameters)
    outcome = moments.space.factor[:, regression.outcome]
    kappa = plan.kappa if plan.kappa is not None else _liml_kappa(moments)
    if plan.method == "fuller":
        kappa -= plan.fuller_alpha / max(moments.nobs - moments.size - moments.absorbed, 1)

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
    if plan.method == "kclass" and not plan.projected_meat:
        # A κ far from 1 leans on the regressors themselves, so their moments enter the meat.
        both = moments.with_instruments([instruments, regressors], moments.space)
        line = Influence(both, -np.hstack([kappa * fitted, (1 - kappa) * own]), bread, meat)
    return Estimate(params, identity(moments.size), influence=line, kappa=float(kappa))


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
