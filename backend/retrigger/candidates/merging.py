"""Detections become candidates: one for each transient at one place in the sky."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from retrigger.arrays import Floats, Integers, Records
from retrigger.candidates.ghosts import fold_ghosts
from retrigger.candidates.grouping import MAX_GAP_S, Detection, group_detections
from retrigger.candidates.selection import select_detections
from retrigger.instrument.model import Instrument
from retrigger.instrument.sky import unit_vector
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.records import in_order


@dataclass(frozen=True)
class MergedCandidate:
    """The detections that belong to one possible transient."""

    detections: Records
    """Rows of `PEAK`, in the order in which their windows end."""
    best_index: int
    tstart: float
    tstop: float
    """The span of the transient, leaving out long windows that merely contain it."""
    repeater: int | None = None
    """A number shared by the candidates of one search that lie at one position."""

    @property
    def best(self) -> np.void:
        return self.detections[self.best_index]

    @property
    def first(self) -> np.void:
        return self.detections[0]

    @property
    def flags(self) -> int:
        """Bits of `PeakFlag`: those of the best detection."""
        return int(self.best["flags"])


def find_candidates(
    peaks: Records, parameters: ParameterSet, instrument: Instrument
) -> list[MergedCandidate]:
    """Apply the thresholds and merge, in time order. The order of `peaks` does not matter."""
    return merge_detections(select_detections(peaks, parameters), parameters, instrument)


def merge_detections(
    detections: Records, parameters: ParameterSet, instrument: Instrument
) -> list[MergedCandidate]:
    detections = fold_ghosts(in_order(detections), instrument)
    directions = unit_vector(detections["ra_deg"], detections["dec_deg"])
    min_cosine = np.cos(np.radians(parameters.merging.radius_pixels * instrument.pixel_deg))
    windows = [Detection(*row) for row in detections[list(Detection._fields)].tolist()]
    candidates = []
    for stretch in _unbroken_stretches(detections):
        for rows in _same_positions(stretch, directions, detections["snr"], min_cosine):
            for group in group_detections([windows[index] for index in rows]):
                members = sorted(group.members)
                best_index = members.index(group.best)
                candidates.append(
                    MergedCandidate(
                        detections[rows[members]], best_index, group.tstart, group.tstop
                    )
                )
    candidates.sort(key=lambda candidate: (candidate.tstart, -candidate.best["snr"]))
    return _link_repeaters(candidates, instrument)


def _unbroken_stretches(detections: Records) -> list[Integers]:
    """Stretches of detections with no long gap between them, which keeps the merging local."""
    order = np.argsort(detections["tstart"], kind="stable")
    reach = np.maximum.accumulate(detections["tstop"][order])
    breaks = np.flatnonzero(detections["tstart"][order][1:] > reach[:-1] + MAX_GAP_S) + 1
    return np.split(order, breaks) if len(order) else []


def _same_positions(
    rows: Integers, directions: Floats, snr: Floats, min_cosine: float
) -> Iterator[Integers]:
    """Group about the strongest first, since its position is the best known."""
    while len(rows) > 1:
        near = directions[rows] @ directions[rows[np.argmax(snr[rows])]] >= min_cosine
        yield np.sort(rows[near])
        rows = rows[~near]
    if len(rows):
        yield rows


def _link_repeaters(
    candidates: list[MergedCandidate], instrument: Instrument
) -> list[MergedCandidate]:
    """Link those within one sky pixel, about three times the error of a marginal detection."""
    if len(candidates) < 2:
        return candidates
    ra_deg, dec_deg, snr = np.transpose(
        [[candidate.best[key] for key in ("ra_deg", "dec_deg", "snr")] for candidate in candidates]
    )
    directions = unit_vector(ra_deg, dec_deg)
    chord = 2 * np.sin(np.radians(instrument.pixel_deg) / 2)
    # Only those in a narrow band of declination need be compared.
    by_height = np.argsort(directions[:, 2])
    heights = directions[by_height, 2]
    bands = np.searchsorted(heights, directions[:, 2, None] + [-chord, chord])
    linked, number = list(candidates), 0
    for index in np.argsort(-snr, kind="stable"):
        if linked[index].repeater is not None:
            continue
        in_band = by_height[slice(*bands[index])]
        near = in_band[np.linalg.norm(directions[in_band] - directions[index], axis=1) <= chord]
        family = [other for other in near if linked[other].repeater is None]
        if len(family) > 1:
            number += 1
            for other in family:
                linked[other] = replace(linked[other], repeater=number)
    return linked
