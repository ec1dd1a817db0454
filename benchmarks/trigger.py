"""The triggers on one core, beside a straightforward float64 one on scipy.signal.fftconvolve."""

from functools import partial

import numpy as np

from benchmarks.reporting import QUICK, best_time_s, heading, report
from retrigger.instrument.catalogue import Catalogue
from retrigger.parameters.fields import CYCLE_S
from retrigger.parameters.model import ParameterSet
from retrigger.search.replay import Search
from retrigger.search.views import view_image
from retrigger.simulation.flight import Flight
from retrigger.simulation.shadowgrams import ShadowgramSimulator
from tests.support import skies
from tests.support.oracle import Oracle

CYCLES = 64 if QUICK else 128
ROUNDS = 1 if QUICK else 3
TEN_SOURCES = Catalogue(
    sources=[skies.source("Sco X-1", 61.3, 140.8, 12000, photon_index=3.5)]
    + [skies.source(f"{n}", 50 + 11.3 * n, 130 - 8.7 * n, 1000 - 90 * n) for n in range(1, 10)]
)


class Recorded(Flight):
    """Shadowgrams drawn beforehand, so that neither trigger pays for the simulation."""

    def __init__(self, sky: Catalogue) -> None:
        flight = skies.flight(CYCLES * CYCLE_S)
        super().__init__(flight.instrument, flight.pointings)
        simulator, exposure_s = ShadowgramSimulator(flight, sky), np.full(CYCLES, CYCLE_S)
        self.counts = simulator.shadowgrams(0, 0, exposure_s, skies.ONE_STRIP.strips[2:3])

    def shadowgrams(
        self, pointing: int, first_cycle: int, exposure_s: np.ndarray, strips: object
    ) -> np.ndarray:
        return self.counts[first_cycle : first_cycle + len(exposure_s)]


def straightforward(recorded: Recorded, parameters: ParameterSet, sky: Catalogue) -> dict:
    """The last S/N image of each scale, having searched them all."""
    sources = skies.ATTITUDE.to_camera(sky.directions)
    oracle = Oracle(recorded.instrument, parameters, np.ones((80, 80), dtype=bool), sources)
    statistics = []
    for raw in recorded.counts[:, 0]:
        images = oracle.push(raw)
        statistics += [(np.nanmax(snr), np.nanstd(snr)) for snr in images.values()]
    return images


def run(observation: Flight, parameters: ParameterSet, sky: Catalogue = skies.NO_SOURCES) -> None:
    Search(observation, parameters, sky).run()


def compare_image_trigger(method: str, label: str, sky: Catalogue) -> None:
    recorded, parameters = Recorded(sky), skies.ONE_STRIP.replace(cleaning={"method": method})
    search, expected = Search(recorded, parameters, sky), straightforward(recorded, parameters, sky)
    error = max(
        np.nanmax(np.abs(view_image(search, 0, CYCLES - 1, 2, scale).snr - snr))
        for scale, snr in expected.items()
    )
    # In turns, so that a change in the machine's pace touches both.
    works = [partial(trigger, recorded, parameters, sky) for trigger in (run, straightforward)]
    rounds = [(best_time_s(works[0], 3), best_time_s(works[1], 1)) for _ in range(ROUNDS)]
    fast_ms, plain_ms = 1000 * np.min(rounds, axis=0) / CYCLES
    ratio = plain_ms / fast_ms
    beside = f"{ratio:.1f} x faster than {plain_ms:.1f} ms (target 10 x)"
    report(
        f"Image trigger, {method}, {label}: per shadowgram",
        f"{fast_ms:.2f} ms",
        beside,
        ratio >= 10,
    )
    report("  largest S/N difference, all scales", f"{error:.4f}", "target 0.01", error < 0.01)


def compare_rate_trigger() -> None:
    photons = skies.observe(CYCLES * CYCLE_S, cosmic_rate=4000)
    images_only = skies.PAPER.replace(rate_trigger={"enabled": False})
    works = [partial(run, photons, parameters) for parameters in (images_only, skies.PAPER)]
    rounds = [[best_time_s(work, 1) for work in works] for _ in range(ROUNDS + 1)]
    image_ms, both_ms = 1000 * np.min(rounds, axis=0) / (4 * CYCLES)
    added_ms = both_ms - image_ms
    beside = f"image trigger from photons: {image_ms:.2f} ms"
    report(
        "Count-rate trigger adds, per shadowgram",
        f"{added_ms:.2f} ms",
        beside,
        added_ms <= image_ms,
    )


def main() -> None:
    heading("The triggers, on one core")
    for method in ("fit", "wavelet"):
        compare_image_trigger(method, "empty field", skies.NO_SOURCES)
        compare_image_trigger(method, "ten sources", TEN_SOURCES)
    compare_rate_trigger()


if __name__ == "__main__":
    main()
