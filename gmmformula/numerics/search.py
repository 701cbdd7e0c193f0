"""SciPy's minimizers, set up so that the units of the parameters do not matter."""

from collections.abc import Callable

import numpy as np

from gmmformula.numerics.linalg import Array, lengths

Bounds = tuple[Array, Array]


def is_bounded(bounds: Bounds) -> bool:
    """Tell whether any bound is finite."""
    return bool(np.isfinite(bounds).any())


def held_by_bounds(point: Array, gradient: Array, bounds: Bounds, scale: Array) -> Array:
    """Tell which arguments rest on a bound that keeps the criterion from falling further."""
    near = 1e-6 * scale
    return np.where(gradient > 0, point - bounds[0] <= near, bounds[1] - point <= near)


def trust_region(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    start: Array,
    bounds: Bounds,
    evaluations: int,
) -> Array:
    """Minimize a sum of squares, stepping back from values that are not finite."""
    from scipy.optimize import least_squares

    size = float(lengths(residuals(start)[:, None])[0])
    slopes = jacobian(start)
    # In these units, a unit step in any argument changes the residuals by about their own size.
    scale = size / lengths(slopes)
    scale = np.where(slopes.any(axis=0), scale, np.where(start != 0, np.abs(start), 1.0))
    with np.errstate(all="ignore"):
        found = least_squares(
            lambda x: residuals(start + scale * x) / size,
            np.zeros(len(start)),
            lambda x: np.nan_to_num(jacobian(start + scale * x) * scale / size, posinf=0, neginf=0),
            bounds=((bounds[0] - start) / scale, (bounds[1] - start) / scale),
            x_scale="jac",
            ftol=1e-11,
            xtol=1e-12,
            gtol=None,
            max_nfev=evaluations,
        )
    point = np.clip(start + scale * found.x, *bounds)
    # An argument that shrank this much has lost its digits in the sum, so go on from there.
    shrank = (np.abs(point) < 1e-9 * np.abs(start)).any()
    if shrank and found.nfev < evaluations and residuals(point).any():
        return trust_region(residuals, jacobian, point, bounds, evaluations - found.nfev)
    return point


def quasi_newton(
    criterion: Callable[[Array], tuple[float, Array]],
    start: Array,
    directions: Array,
    bounds: Bounds,
    iterations: int,
) -> tuple[Array, bool]:
    """Minimize a criterion that gives its gradient, and tell whether that gradient vanished.

    Along the columns of `directions` the criterion's second derivatives are near the identity.
    """
    from scipy.optimize import minimize

    scale = lengths(directions.T)
    bounded = is_bounded(bounds)
    axes = np.diag(scale) if bounded else directions
    ceiling = 10 * criterion(start)[0] + 1e3

    def rescaled(x: Array) -> tuple[float, Array]:
        value, gradient = criterion(start + axes @ x)
        if not np.isfinite(value) or not np.isfinite(gradient).all():
            return ceiling, np.zeros(len(x))
        return value, gradient @ axes

    options = {"gtol": 1e-7, "maxiter": iterations}
    settings: dict[str, object] = {"method": "BFGS", "options": options}
    if bounded:
        box = list(zip((bounds[0] - start) / scale, (bounds[1] - start) / scale, strict=True))
        settings = {"method": "L-BFGS-B", "bounds": box, "options": options | {"ftol": 0.0}}
    with np.errstate(all="ignore"):
        found = minimize(rescaled, np.zeros(len(start)), jac=True, **settings)
    point = np.clip(start + axes @ found.x, *bounds)
    slope = np.where(held_by_bounds(point, found.jac, bounds, scale), 0.0, found.jac)
    return point, bool(found.fun < ceiling and np.abs(slope).max() < 1e-4)


def directions_in(dimension: int) -> Array:
    """Spread unit vectors over a sphere on which opposite points are the same."""
    if dimension == 2:
        angles = np.linspace(0, np.pi, 48, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    points = np.random.default_rng(0).standard_normal((min(60 * dimension, 400), dimension))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def valleys(directions: Array, heights: Array, most: int) -> Array:
    """Number the lowest of the directions that are lower than their nearest neighbours."""
    count = 2 * directions.shape[1] - 1
    nearest = np.argsort(-np.abs(directions @ directions.T), axis=1)[:, :count]
    lowest = np.flatnonzero(np.isfinite(heights) & (heights <= heights[nearest].min(axis=1)))
    return lowest[np.argsort(heights[lowest])][:most]
