"""Known X-ray sources."""

from pydantic import Field

from retrigger.arrays import Floats
from retrigger.frozen import Frozen
from retrigger.instrument.sky import unit_vector

CRAB_PHOTON_INDEX = 2.1


class Source(Frozen):
    """A known source: its ICRS position, and its usual brightness if that is known."""

    name: str = Field(min_length=1, max_length=80)
    ra_deg: float = Field(ge=0, le=360)
    dec_deg: float = Field(ge=-90, le=90)
    flux_mcrab: float | None = Field(
        None, ge=0, description="ECLAIRs count rate in 4-120 keV, the Crab being 1000"
    )
    photon_index: float = Field(CRAB_PHOTON_INDEX, ge=-3, le=10)
    flare_mcrab: float | None = Field(
        None, ge=0, description="Level above which the source is in outburst"
    )


class Catalogue(Frozen):
    """The sources that the trigger knows."""

    sources: tuple[Source, ...] = ()

    @property
    def directions(self) -> Floats:
        """ICRS unit vectors, one to a row."""
        return unit_vector([s.ra_deg for s in self.sources], [s.dec_deg for s in self.sources])
