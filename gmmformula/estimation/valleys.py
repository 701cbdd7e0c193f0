"""Where else a linear model's continuously updated criterion may have its minimum.

Such a criterion depends only on the direction of (1, b), and it is high in every direction that
the instruments predict well. So only the sphere of the other directions needs a look. With strong
instruments that is the estimate alone.
"""

from collections.abc import Callable

import numpy as np

from gmmformula.covariance import Robust, Scores
from gmmformula.estimation.plan import Estimate
from gmmformula.moments.base import Moments
from gmmformula.numerics.linalg import Array, dense
from gmmformula.numerics.rows import Block
from gmmformula.numerics.search import directions_in, valleys

_COMBINATIONS = 3  # of the moments, whose variances stand for those of all


def other_starts(
    moments: Moments, start: Estimate, axes: Array, height: Callable[[Array], float], lowest: float
) -> list[Array]:
    """List the valleys of a χ² criterion, given an efficient estimate and a known minimum.

    `axes` are moves of one standard error from that estimate.
    """
    whitener, params = dense(start.whitener), start.params
    means = whitener @ np.column_stack([moments.mean(params), moments.jacobian(params) @ axes])
    weighting = start.weighting if start.weighting and start.weighting.bilinear else Robust()
    mixes = np.random.default_rng(0).standard_normal((len(whitener), _COMBINATIONS))
    mixes = np.linalg.qr(mixes)[0]
    combinations, width = moments.inverse_root @ whitener.T @ mixes, len(params) + 1

    def scores(block: Block) -> Array:
        levels = (moments.contributions(params, block) @ combinations).T
        slopes = (moments.gradients(params, one, block) @ axes for one in combinations.T)
        both = np.column_stack([part for pair in zip(levels, slopes, strict=True) for part in pair])
        return block.centered(both, (mixes.T @ means).ravel())

    cov = dense(weighting.estimate(Scores(moments.rows, scores, mixes.shape[1] * width)))
    noise = np.einsum("iaib->ab", cov.reshape(-1, width, mixes.shape[1], width)) / mixes.shape[1]
    # In this basis each direction has a criterion of about `strengths`, and a variance of one.
    signal = moments.rows.n * means.T @ means
    sizes, vectors = np.linalg.eigh(signal + noise)
    basis = vectors[:, sizes > 1e-12 * sizes[-1]] / np.sqrt(sizes[sizes > 1e-12 * sizes[-1]])
    shares, turn = np.linalg.eigh(basis.T @ noise @ basis)
    weak = shares > 1 / (1 + 5 * lowest + 5 * moments.size + 30)
    if weak.sum() < 2:
        return []
    directions = directions_in(int(weak.sum()))
    points = directions @ (basis @ turn[:, weak] / np.sqrt(shares[weak])).T
    with np.errstate(all="ignore"):
        points = params + (points[:, 1:] / points[:, :1]) @ axes.T
        heights = np.array([height(b) if np.isfinite(b).all() else np.inf for b in points])
    return list(points[valleys(directions, heights, 4)])
