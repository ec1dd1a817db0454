"""The two backgrounds: the cosmic one, which comes through the mask, and particles."""

from functools import lru_cache

import numpy as np
from pydantic import Field

from retrigger.arrays import Floats
from retrigger.frozen import Frozen
from retrigger.instrument.model import Instrument
from retrigger.simulation.spectra import Spectrum, energy_range_kev


def cosmic_intensity(energy_kev: Floats) -> Floats:
    """Photons per cm2, second, keV and steradian (Moretti et al. 2009)."""
    return 0.109 / ((energy_kev / 29) ** 1.40 + (energy_kev / 29) ** 2.88)


@lru_cache(maxsize=16)
def cosmic_spectrum(instrument: Instrument) -> Spectrum:
    return Spectrum(instrument, cosmic_intensity)


class Background(Frozen):
    """The diffuse counts of a simulation: cosmic X-rays and particles."""

    cosmic_rate: float = Field(
        4000, ge=0, le=1e5, description="Counts/s in 4-120 keV with no Earth in view"
    )
    particle_level: float = Field(
        0.003, ge=0, le=1, description="Counts/s/cm2/keV, flat in energy and over the detector"
    )

    def cosmic_rate_in(
        self, instrument: Instrument, e_min_kev: float = 0, e_max_kev: float = np.inf
    ) -> float:
        """Counts per second on the whole detector, with no Earth in view."""
        spectrum = cosmic_spectrum(instrument)
        return self.cosmic_rate * spectrum.rate(e_min_kev, e_max_kev) / spectrum.rate(4, 120)

    def particle_rate_in(
        self, instrument: Instrument, e_min_kev: float = 0, e_max_kev: float = np.inf
    ) -> float:
        """Counts per second on the whole detector."""
        low_kev, high_kev = np.clip([e_min_kev, e_max_kev], *energy_range_kev(instrument))
        detector = instrument.detector
        area_cm2 = detector.present.sum() * (detector.active_mm / 10) ** 2
        return float(self.particle_level * area_cm2 * (high_kev - low_kev))
