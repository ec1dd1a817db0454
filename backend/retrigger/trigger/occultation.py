"""What the Earth hides during an exposure."""

from typing import NamedTuple

import numpy as np
from numba import njit

from retrigger.arrays import Flags, Floats, Singles
from retrigger.instrument.earth import earth_disc
from retrigger.trigger.field import Field
from retrigger.trigger.observation import Observation


class Occultation(NamedTuple):
    clear_sky: Flags | None
    """The sky pixels in sight at mid-exposure; None if all are."""
    visible_sources: list[bool]
    """Those above the solid Earth at any time: one that rises or sets must still be fitted."""


def occultations(observation: Observation, field: Field, edges: Floats) -> list[Occultation]:
    """One for each interval between the edges."""
    intervals = len(edges) - 1
    if not observation.instrument.earth_in_view:
        return [Occultation(None, [True] * len(field.sources))] * intervals
    times = np.concatenate([edges, (edges[:-1] + edges[1:]) / 2])
    positions_m = field.attitude.to_camera(observation.satellite_position_m(times))
    at_edges_m, at_middles_m = positions_m[: len(edges)], positions_m[len(edges) :]

    nadirs, cosines = earth_disc(at_edges_m, atmosphere_km=0)
    hidden = nadirs @ field.directions.T > cosines[:, None]
    visible = (~(hidden[:-1] & hidden[1:])).tolist()

    directions = field.camera.sky_directions
    field_radius = np.arccos(directions[0, :: directions.shape[1] - 1].min())
    nadirs, cosines = earth_disc(at_middles_m, field.parameters.exclusion.atmosphere_km)
    in_view = np.arccos(np.clip(nadirs[:, 0], -1, 1)) < field_radius + np.arccos(cosines)
    return [
        Occultation(_clear_sky(directions, nadir, cosine) if near else None, sources)
        for nadir, cosine, near, sources in zip(nadirs, cosines, in_view, visible, strict=True)
    ]


@njit(cache=True, fastmath=True)
def _clear_sky(directions: Singles, nadir: Floats, radius_cosine: float) -> Flags:
    x, y, z = directions[0].ravel(), directions[1].ravel(), directions[2].ravel()
    nadir_x, nadir_y, nadir_z = np.float32(nadir[0]), np.float32(nadir[1]), np.float32(nadir[2])
    limit = np.float32(radius_cosine)
    clear = np.empty(len(x), dtype=np.bool_)
    for pixel in range(len(x)):
        clear[pixel] = x[pixel] * nadir_x + y[pixel] * nadir_y + z[pixel] * nadir_z <= limit
    return clear.reshape(directions[0].shape)
