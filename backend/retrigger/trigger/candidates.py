"""Alerts become candidates: one for each event at one place in the sky."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from retrigger.arrays import Floats, Integers, Records
from retrigger.instrument.model import Instrument
from retrigger.instrument.sky import unit_vector
from retrigger.parameters.model import ParameterSet
from retrigger.trigger.decision import select_alerts
from retrigger.trigger.episodes import MAX_GAP_S, split_into_episodes
from retrigger.trigger.ghosts import fold_ghosts
from retrigger.trigger.records import in_order


@dataclass(frozen=True)
class Candidate:
    alerts: Records
    """Rows of `PEAK`, in the order in which their windows end."""
    best_index: int
    tstart: float
    tstop: float
    """The span of the event, leaving out long windows that merely contain it."""
    repeater: int | None = None
    """A number shared by the candidates of one search that lie at one position."""

    @property
    def best(self) -> np.void:
        return self.alerts[self.best_index]

    @property
    def first(self) -> np.void:
        return self.alerts[0]


def find_candidates(
    peaks: Records, parameters: ParameterSet, instrument: Instrument
) -> list[Candidate]:
    """Apply the thresholds and merge, in time order. The order of `peaks` does not matter."""
    alerts = fold_ghosts(in_order(select_alerts(peaks, parameters)), instrument)
    directions = unit_vector(alerts["ra_deg"], alerts["dec_deg"])
    min_cosine = np.cos(np.radians(parameters.merging.radius_pixels * instrument.pixel_deg))
    windows = list(zip(*(alerts[key].tolist() for key in ("tstart", "tstop", "snr")), strict=True))
    candidates = []
    for spell in _spells(alerts):
        for place in _places(spell, directions, alerts["snr"], min_cosine):
            for episode in split_into_episodes([windows[index] for index in place]):
                members = sorted(episode.members)
                best_index = members.index(episode.best)
                candidates.append(Candidate(alerts[place[members]], best_index, *episode.span))
    candidates.sort(key=lambda candidate: (candidate.tstart, -candidate.best["snr"]))
    return _link_repeaters(candidates, instrument)


def _spells(alerts: Records) -> list[Integers]:
    """Runs of alerts with no long gap between them, which keeps the merging local."""
    order = np.argsort(alerts["tstart"], kind="stable")
    reach = np.maximum.accumulate(alerts["tstop"][order])
    breaks = np.flatnonzero(alerts["tstart"][order][1:] > reach[:-1] + MAX_GAP_S) + 1
    return np.split(order, breaks) if len(order) else []


def _places(
    rows: Integers, directions: Floats, snr: Floats, min_cosine: float
) -> Iterator[Integers]:
    """Group about the strongest first, since its position is the best known."""
    while len(rows) > 1:
        near = directions[rows] @ directions[rows[np.argmax(snr[rows])]] >= min_cosine
        yield np.sort(rows[near])
        rows = rows[~near]
    if len(rows):
        yield rows


def _link_repeaters(candidates: list[Candidate], instrument: Instrument) -> list[Candidate]:
    """Link those within one sky pixel, about three times the error of a marginal detection."""
    if len(candidates) < 2:
        return candidates
    from scipy.spatial import KDTree

    ra_deg, dec_deg, snr = np.transpose(
        [[candidate.best[key] for key in ("ra_deg", "dec_deg", "snr")] for candidate in candidates]
    )
    directions = unit_vector(ra_deg, dec_deg)
    tree = KDTree(directions)
    chord = 2 * np.sin(np.radians(instrument.pixel_deg) / 2)
    has_neighbour = np.isfinite(tree.query(directions, k=2, distance_upper_bound=chord)[0][:, 1])
    linked, number = list(candidates), 0
    for index in np.argsort(-snr, kind="stable"):
        if not has_neighbour[index] or linked[index].repeater is not None:
            continue
        near = tree.query_ball_point(directions[index], chord)
        family = [other for other in near if linked[other].repeater is None]
        if len(family) > 1:
            number += 1
            for other in family:
                linked[other] = replace(linked[other], repeater=number)
    return linked
