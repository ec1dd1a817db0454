"""The amplitudes of a model's terms, fitted in many segments at once.

A pixel is taken to count its weight, which is its efficiency or 0, times the sum of the terms.
The segments of a pointing share most of their terms, and so most of the work.
"""

import numpy as np

from retrigger.arrays import Floats, Integers

_RIDGE = 1e-9  # lets terms be redundant, as the Earth's is when it hides everything


def fit_terms(terms: Floats, counts: Floats, weights: Floats) -> Floats:
    """The sum of the terms that, times `weights`, best matches the counts where it is not 0."""
    flat = terms.reshape(len(terms), -1)
    gram = (flat * weights.ravel()) @ flat.T
    amplitudes = np.linalg.solve(_with_ridge(gram), flat @ (counts * (weights > 0)).ravel())
    return np.tensordot(amplitudes, terms, 1)


class GroupFit:
    """One band's fit in segments that have the same weights. Images are flattened.

    Every segment has the `shared` terms, with amplitudes of its own. Each of the `own` terms
    belongs to one segment, given by `owners`. They are fitted to what the shared ones cannot
    explain (Frisch and Waugh), which gives the same result as fitting each segment by itself.
    """

    def __init__(
        self, shared: Floats, own: Floats, owners: Integers, counts: Floats, weights: Floats
    ) -> None:
        counts = counts * (weights > 0)
        is_owner = owners == np.arange(len(counts))[:, None]
        scaled = shared * np.sqrt(weights)
        self._shared, self._gram = shared, _with_ridge(scaled @ scaled.T)

        own_as_shared = np.linalg.solve(self._gram, shared @ (own * weights).T).T
        rest = own - own_as_shared @ shared
        rest_gram = (rest * weights) @ rest.T * (owners == owners[:, None])
        rest_inverse = np.linalg.inv(rest_gram + np.diag(_RIDGE * (own**2 @ weights + 1)))

        self.own_amplitudes: Floats = is_owner * (rest_inverse @ np.sum(rest * counts[owners], 1))
        """(segments, own terms), and 0 in the segments that do not have the term."""
        self.shared_amplitudes: Floats = (
            np.linalg.solve(self._gram, shared @ counts.T).T - self.own_amplitudes @ own_as_shared
        )
        """(segments, shared terms)"""
        self.means: Floats = self.shared_amplitudes @ shared + self.own_amplitudes @ own
        """(segments, pixels), for weights of 1."""

        self._rest, self._rest_inverse = rest, rest_inverse
        self._summed_means = self.means.sum(axis=0)
        self._rest_times_means = rest * self.means[owners]

    def change_of_sum(self, weight_change: Floats) -> Floats:
        """How the sum of `means` over the segments follows a small change of the weights."""
        shared = np.linalg.solve(self._gram, self._shared @ (weight_change * self._summed_means))
        own = self._rest_inverse @ (self._rest_times_means @ weight_change)
        return -(shared @ self._shared + own @ self._rest)


def _with_ridge(gram: Floats) -> Floats:
    return gram + np.diag(_RIDGE * (np.diag(gram) + 1))
