"""The efficiencies and the sources' amplitudes that agree with each other.

Within one field, a brighter source and more efficient pixels in its shadow give the same counts.
What tells them apart is that flaws come by the module and by the single pixel, and know nothing
of the mask. `shrinkage` holds that knowledge, so the answer is the efficiency that comes back
unchanged from fitting the sources and shrinking the response. There, an amplitude rests on the
shadow's fine detail, and weak modules no longer pass for a part of it.

Repeating those two steps gets there ever more slowly as the exposure grows, since less is shrunk.
Newton's method takes a few steps.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from retrigger.arrays import Flags, Floats
from retrigger.calibration.pixels.expectation import Expectation, Fit, summed
from retrigger.calibration.pixels.shrinkage import Estimate, estimate_efficiency
from retrigger.calibration.pixels.tiles import Tiles, ratio

_MOST_STEPS = 4
_SETTLED_SHARE = 0.2  # of the efficiency's own error
_SOLVER_ROUNDS, _SOLVER_TOLERANCE = 20, 0.01
_DAMPING = 0.003  # nothing fixes the overall level and slope, which must not wander


class Settled(NamedTuple):
    """A fit, and the efficiency that goes with it."""

    fit: Fit
    expected: Floats
    """The fit's means, summed over each pixel's used segments."""
    estimate: Estimate


def settle(
    expectation: Expectation, seen: Floats, used: Flags, noisy: Flags, tiles: Tiles, start: Floats
) -> Settled:
    """From the efficiency `start`. `noisy` pixels are measured, but kept out of the fit."""

    def fit_and_shrink(efficiency: Floats) -> Settled:
        fit = expectation.fit(efficiency * ~noisy, used)
        expected = summed(fit.means, used)
        return Settled(fit, expected, estimate_efficiency(seen, expected, noisy, tiles))

    efficiency, latest = start, fit_and_shrink(start)
    for _ in range(_MOST_STEPS):
        step = _newton_step(latest, efficiency, noisy)
        efficiency = np.maximum(efficiency + step, 0)
        latest = fit_and_shrink(efficiency)
        errors = np.sqrt(np.abs(np.diag(latest.estimate.covariance)))
        if np.all(step.std(axis=(1, 2)) <= _SETTLED_SHARE * errors):
            break
    return latest


def _newton_step(latest: Settled, efficiency: Floats, noisy: Flags) -> Floats:
    """The step after which fitting and shrinking would change nothing, were both linear."""
    response_per_count = -ratio(efficiency, latest.expected)

    def what_is_not_returned(flat_step: Floats) -> Floats:
        step = flat_step.reshape(efficiency.shape)
        response_change = response_per_count * latest.fit.change_of_sum(step * ~noisy)
        return ((1 + _DAMPING) * step - latest.estimate.shrink(response_change)).ravel()

    step, _ = gmres(
        LinearOperator((efficiency.size,) * 2, what_is_not_returned, dtype=float),
        (latest.estimate.efficiency - efficiency).ravel(),
        rtol=_SOLVER_TOLERANCE,
        restart=_SOLVER_ROUNDS,
        maxiter=1,
    )
    return step.reshape(efficiency.shape)
