"""Judge the last generation against the data, and correct it for the distance that is left."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_MOST_COMPARED = 500
_EDGE = 1e-9


def is_far(gaps: Floats) -> bool:
    """Whether the data lie further from the kept runs than nearly all of those from each other.

    `gaps` is [runs, observations], with the data at 0. Were the data one more run, they would lie
    in the midst of these, which were kept for being near them.
    """
    from scipy.spatial.distance import cdist

    gaps = gaps[:_MOST_COMPARED]
    apart = np.partition(cdist(gaps, gaps), 1)[:, 1]
    return bool(np.linalg.norm(gaps, axis=1).min() > 1.5 * np.quantile(apart, 0.99))


def adjusted(points: Floats, weights: Floats, gaps: Floats) -> Floats:
    """Move each point to where it would be, had its run met the data.

    It is the linear correction of Beaumont, Zhang and Balding, Genetics 162, 2025 (2002), on the
    logits, so that the points stay in the cube. Residuals leave their own point out, as the fit
    would otherwise shrink them. If it would have to extrapolate, the points stay.
    """
    from scipy.special import expit, logit

    weights = weights / weights.sum()
    centre, root = weights @ gaps, np.sqrt(weights)[:, None]
    left, sizes, right = np.linalg.svd(root * (gaps - centre), full_matrices=False)
    effective = 1 / (weights @ weights)
    kept = min(int((sizes > 1e-6).sum()), int(effective / 10))
    left, to_data = left[:, :kept], right[:kept] @ -centre / sizes[:kept]
    if not kept or to_data @ to_data > np.quantile((left**2).sum(1) / weights, 0.99):
        return points
    logits = logit(points.clip(_EDGE, 1 - _EDGE))
    mean = weights @ logits
    slopes = left.T @ (root * (logits - mean))
    leverage = (weights + (left**2).sum(1)).clip(max=0.5)[:, None]
    residuals = (logits - mean - left @ slopes / root) / (1 - leverage)
    return expit(mean + to_data @ slopes + residuals)
