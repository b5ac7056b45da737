"""How well a source at each place would be found."""

import numpy as np
from scipy.spatial.distance import cdist

from bregman_hpc.mesh.patch import chunks
from bregman_hpc.trust.bins import Bins
from bregman_hpc.trust.miniature import Miniature

# The standard deviation of a trial blob, as a share of the control's domain's root mean square radius.
_BLOB = 0.3
# A place is unseen if its sight is below this share of that of the well seen ones, which are those at the second
# quantile. It is worth a doubt if such places fill more than the third share of the domain.
_UNSEEN, _WELL_SEEN, _MUCH = 0.3, 0.9, 0.25


def sight(miniature: Miniature, gamma: float) -> np.ndarray:
    """For each bin, the share from 0 to 1 of a blob there that the steps up to γ would recover, without bounds."""
    bins, (_, rows, values) = miniature.bins, miniature.spectrum
    offsets = bins.centres - bins.weights @ bins.centres / bins.weights.sum()
    variance = _BLOB**2 * bins.weights @ (offsets**2).sum(axis=1) / bins.weights.sum() or 1.0
    modes, shares = rows * bins.weights * np.sqrt(-np.expm1(-gamma * values) / values)[:, None], np.empty(len(bins))
    for chunk in chunks(len(bins), 256):
        blobs = np.exp(cdist(offsets, offsets[chunk], "sqeuclidean") / (-2 * variance))
        shares[chunk] = ((modes @ blobs) ** 2).sum(axis=0) / (bins.weights @ blobs**2)
    return shares


def unseen_doubt(bins: Bins, shares: np.ndarray) -> list[str]:
    order, free = np.argsort(shares), bins.weights * (bins.lower < bins.upper)
    well = shares[order[np.searchsorted(np.cumsum(free[order]), _WELL_SEEN * free.sum())]]
    unseen = free * (shares < _UNSEEN * well)
    if unseen.sum() <= _MUCH * free.sum():
        return []
    part = unseen.sum() / free.sum()
    places = bins.centres[unseen > 0]
    middle = places[np.argmin(cdist([unseen @ bins.centres / unseen.sum()], places))]
    worst = [float(f"{x:.3g}") for x in middle] if np.abs(middle).max() < 100 * np.ptp(places) else middle.tolist()
    return [
        f"No sensor sees well about {part:.0%} of where the control acts, around {bins.place_text(worst)}. A source "
        "there would be missed or misplaced, so the answer there is a guess. Add a sensor, or narrow control.region."
    ]
