"""The satellite's notices beside the alerts that a replay of the same photons raised."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from retrigger.arrays import Integers
from retrigger.candidates.matching import Place, as_places, matching_pairs
from retrigger.candidates.sequences import Sequences, places_of_alerts
from retrigger.frozen import Frozen
from retrigger.instrument.catalogue import Catalogue
from retrigger.instrument.clock import Clock
from retrigger.instrument.model import Instrument
from retrigger.instrument.sky import separation_deg, unit_vector
from retrigger.notices.bursts import Burst
from retrigger.notices.contradictions import SCALES_S, possible_scales, possible_strips
from retrigger.notices.reading import Notice
from retrigger.parameters.model import ParameterSet
from retrigger.search.onboard import cause_texts
from retrigger.trigger.records import TRIGGER_NAMES

CLOCK_SLACK = timedelta(seconds=1)
"""Allowed between on-board and ground times, since some windows last only 10 ms."""


class AlertFigures(Frozen):
    """One alert, the satellite's or the replay's. A notice may leave some figures out."""

    trigger: str | None
    """Either "image" or "rate"."""
    e_min_kev: float | None
    e_max_kev: float | None
    timescale_s: float | None
    start_utc: datetime
    stop_utc: datetime
    snr: float | None
    ra_deg: float
    dec_deg: float

    @classmethod
    def of_notice(cls, notice: Notice) -> Self:
        figures = notice.model_dump(include=set(cls.model_fields))
        trigger = None if notice.trigger is None else TRIGGER_NAMES[notice.trigger]
        return cls.model_validate(figures | {"trigger": trigger})


class ReplaySequence(Frozen):
    """One alert sequence of the replay."""

    number: int
    """As in onboard.csv."""
    alerts: int
    first: AlertFigures
    loudest: AlertFigures
    slew: bool
    cause: str


class NoticePair(Frozen):
    """One notice, and the replay's alert that is most like it, if any is there and then."""

    kind: str
    slew_status: str | None
    flight: AlertFigures
    replay: AlertFigures | None = None
    sequence: ReplaySequence | None = None
    delay_s: float | None = None
    """From the end of the satellite's window to the end of the replay's."""
    offset_arcmin: float | None = None


class Replay:
    """A run's alerts, ready to be put beside notices."""

    def __init__(
        self,
        sequences: Sequences,
        parameters: ParameterSet,
        instrument: Instrument,
        catalogue: Catalogue,
        clock: Clock,
    ) -> None:
        self._sequences, self._parameters, self._clock = sequences, parameters, clock
        self._maxima, self._sequence_of = sequences.alerts.maxima, sequences.alerts.sequence
        self._places = places_of_alerts(self._maxima, instrument)
        self._causes = cause_texts(sequences, catalogue)

    def pair(self, notice: Notice) -> NoticePair:
        """The notice must be one of a burst's `detections`."""
        alone = unpaired(notice)
        rows = self._rows_at(notice)
        if not len(rows):
            return alone
        row = self._most_alike(notice, rows)
        flight, replay = alone.flight, self._figures(row)
        directions = (unit_vector(each.ra_deg, each.dec_deg) for each in (flight, replay))
        return alone.replace(
            replay=replay,
            sequence=self.describe(int(self._sequence_of[row])),
            delay_s=(replay.stop_utc - flight.stop_utc).total_seconds(),
            offset_arcmin=60 * float(separation_deg(*directions)),
        )

    def without_notice(self, bursts: Sequence[Burst]) -> list[int]:
        """The other sequences, the loudest first. A retracted notice was still sent."""
        noticed = np.zeros(len(self._sequences.best), dtype=bool)
        for burst in bursts:
            for notice in burst.detections:
                noticed[self._sequence_of[self._rows_at(notice)]] = True
        loudest_snr = np.zeros(len(noticed))
        np.maximum.at(loudest_snr, self._sequence_of, self._maxima["snr"])
        order = np.argsort(-loudest_snr, kind="stable")
        return [int(sequence) for sequence in order if not noticed[sequence]]

    def describe(self, sequence: int) -> ReplaySequence:
        rows = np.flatnonzero(self._sequence_of == sequence)
        return ReplaySequence(
            number=sequence + 1,
            alerts=len(rows),
            first=self._figures(rows[0]),
            loudest=self._figures(rows[np.argmax(self._maxima["snr"][rows])]),
            slew=bool(self._sequences.slew[sequence]),
            cause=self._causes[sequence],
        )

    def _rows_at(self, notice: Notice) -> Integers:
        place, slack_s = self._place(notice), CLOCK_SLACK.total_seconds()
        widened = place._replace(tstart=place.tstart - slack_s, tstop=place.tstop + slack_s)
        return matching_pairs(self._places, as_places([widened])).first_rows

    def _place(self, notice: Notice) -> Place:
        flight = AlertFigures.of_notice(notice)
        tstart, tstop = map(self._clock.from_datetime, (flight.start_utc, flight.stop_utc))
        r90_arcmin = 60 * (notice.error_radius_deg or 0)
        return Place(flight.ra_deg, flight.dec_deg, r90_arcmin, tstart, tstop)

    def _most_alike(self, notice: Notice, rows: Integers) -> int:
        """By trigger, then strip, then scale, then window.

        The loudest alert would be the wrong one: its S/N is the best of many, and so would
        always seem to beat the satellite's.
        """
        place, strips = self._place(notice), possible_strips(notice, self._parameters)

        def unlikeness(row: int) -> tuple[float, ...]:
            alert = self._maxima[row]
            trigger, strip = int(alert["trigger"]), self._parameters.strips[alert["strip"]]
            edges_kev = (strip.e_min_kev, notice.e_min_kev), (strip.e_max_kev, notice.e_max_kev)
            return (
                notice.trigger not in (None, trigger),
                alert["strip"] not in strips,
                sum(abs(np.log1p(ours) - np.log1p(theirs or ours)) for ours, theirs in edges_kev),
                alert["scale"] not in possible_scales(notice, trigger),
                abs(alert["tstart"] - place.tstart) + abs(alert["tstop"] - place.tstop),
            )

        return int(min(rows.tolist(), key=unlikeness))

    def _figures(self, row: int) -> AlertFigures:
        alert = self._maxima[row]
        strip = self._parameters.strips[alert["strip"]]
        return AlertFigures(
            trigger=TRIGGER_NAMES[alert["trigger"]],
            e_min_kev=strip.e_min_kev,
            e_max_kev=strip.e_max_kev,
            timescale_s=float(SCALES_S[alert["trigger"]][alert["scale"]]),
            start_utc=self._clock.to_datetime(alert["tstart"]),
            stop_utc=self._clock.to_datetime(alert["tstop"]),
            snr=float(alert["snr"]),
            ra_deg=float(alert["ra_deg"]),
            dec_deg=float(alert["dec_deg"]),
        )


def unpaired(notice: Notice) -> NoticePair:
    flight = AlertFigures.of_notice(notice)
    return NoticePair(kind=notice.kind, slew_status=notice.slew_status, flight=flight)
