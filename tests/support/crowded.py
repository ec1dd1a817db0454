"""A crowded field in which a source that the catalogue lists as faint shines at 2.5 Crab."""

import numpy as np

from retrigger.instrument.catalogue import Catalogue
from tests.support import skies

CULPRIT = "Faint J1234"


def catalogue(culprit_mcrab):
    """From the source that puts most counts on the detector down, if the culprit is faint."""
    places = np.random.default_rng(4).uniform(82, 118, (12, 2))
    fluxes = 800 * 0.75 ** np.arange(12)
    steady = [
        skies.source(f"Steady {n}", *place, flux)
        for n, (place, flux) in enumerate(zip(places, fluxes, strict=True))
    ]
    return Catalogue(sources=(*steady, skies.source(CULPRIT, 30.0, 190.0, culprit_mcrab)))


LISTED, SHINING = catalogue(5), catalogue(2500)
