"""What the photons of a run give on request: a sky image, a light curve and a spectrum."""

from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.table import QTable

from retrigger._interface.display import Shown, as_figure
from retrigger._interface.times import times_on
from retrigger.arrays import Singles
from retrigger.instrument.sky import unit_vector
from retrigger.offline.folder import OfflineRun
from retrigger.search.sky_fits import sky_to_fits
from retrigger.search.views import View
from retrigger.vetting.circular.bundle import circular_files
from retrigger.vetting.circular.characterisation import Characterisation
from retrigger.vetting.circular.draft import draft_circular
from retrigger.vetting.circular.subject import Subject
from retrigger.vetting.light_curves.time_profile import TimeProfile

if TYPE_CHECKING:
    from astropy.wcs import WCS
    from plotly.graph_objects import Figure


def simulated_label(simulated: bool) -> str:
    return "Simulated photons" if simulated else ""


class SkyImage(Shown):
    """One sky image, indexed [row, column]. Get one from `Run.sky_image`."""

    def __init__(self, view: View, run: OfflineRun, marked: tuple[float, float] | None) -> None:
        self._view, self._run, self._marked = view, run, marked

    @property
    def snr(self) -> Singles:
        """NaN where the sky is not coded or the Earth hid it. Known sources are subtracted."""
        return self._view.snr.copy()

    @property
    def counts(self) -> Singles:
        """The counts deconvolved from each direction: the paper's S_cnt."""
        return self._view.counts.copy()

    @property
    def variance(self) -> Singles:
        """Of `counts`: the paper's S_var."""
        return self._view.variance.copy()

    @property
    def wcs(self) -> "WCS":
        """Between these pixels and the ICRS."""
        from astropy.wcs import WCS

        wcs = WCS(self._view.wcs)
        wcs.array_shape = self._view.snr.shape
        return wcs

    def plot(self) -> "Figure":
        """The S/N, with the known sources and the candidate marked."""
        from retrigger_frontend.figures.sky import sky_figure

        view, peaks = self._view, []
        if self._marked:
            direction = view.attitude.to_camera(unit_vector(*self._marked))
            row, column = view.camera.sky_pixel(direction)
            peaks.append((float(row), float(column)))
        figure = sky_figure(view.snr, view.camera, view.attitude, self._run.catalogue, peaks)
        return as_figure(figure, simulated_label(self._run.simulated))

    def save(self, path: str | Path) -> None:
        """Write a FITS file of SNR, COUNTS, VARIANCE and SEARCHED, each with its WCS."""
        Path(path).write_bytes(sky_to_fits(self._view, self._run.clock, self._run.simulated))

    def _sentences(self) -> list[str]:
        view, kind = self._view, "Simulated sky image" if self._run.simulated else "Sky image"
        return [
            f"{kind} in {view.strip.label}, of {view.exposure_s:.4g} s from "
            f"{self._run.clock.utc(view.tstart)} UTC."
        ]


class LightCurve(Shown):
    """The mask-weighted count rate of one position, by strip. Get one from `Run.light_curve`."""

    def __init__(self, profile: TimeProfile, run: OfflineRun) -> None:
        self._profile, self._run = profile, run

    def table(self) -> QTable:
        """A row for each bin, from its `time`. Rates are as if on axis, and NaN with no exposure.

        `rate` and `rate_error` hold a value for each strip of `meta["strips"]`.
        """
        curve = self._profile.curve
        columns = {
            "time": times_on(self._run.clock, curve.edges[:-1]),
            "exposure": curve.exposure_s * u.s,
            "rate": curve.rate.T * u.ct / u.s,
            "rate_error": curve.rate_error.T * u.ct / u.s,
            "tstart": curve.edges[:-1] * u.s,
            "tstop": curve.edges[1:] * u.s,
        }
        strips = [strip.label for strip in curve.strips]
        return QTable(columns, meta={"strips": strips, "simulated": self._run.simulated})

    def plot(self) -> "Figure":
        """Each strip's curve, above the S/N at every timescale."""
        from retrigger_frontend.figures.candidates.time_profile import time_profile_figure

        figure = time_profile_figure(self._profile, self._run.clock.utc(self._profile.window[0]))
        return as_figure(figure, simulated_label(self._run.simulated)).update_layout(height=600)

    def _sentences(self) -> list[str]:
        curve = self._profile.curve
        kind = "Simulated light curve" if self._run.simulated else "Light curve"
        return [
            f"{kind} of {len(curve.exposure_s)} bins of {curve.bin_s:g} s from "
            f"{self._run.clock.utc(curve.tstart)} UTC, in "
            f"{', '.join(strip.label for strip in curve.strips)}."
        ]


class Spectrum(Shown):
    """A candidate's count spectrum, and two fits to it. Get one from `Run.spectrum`."""

    def __init__(self, found: Characterisation, subject: Subject) -> None:
        self._found, self._subject = found, subject

    def table(self) -> QTable:
        """A row for each channel, with the counts as if on axis."""
        spectrum = self._found.spectrum
        columns = {
            "e_min": spectrum.edges_kev[:-1] * u.keV,
            "e_max": spectrum.edges_kev[1:] * u.keV,
            "counts": spectrum.counts * u.ct,
            "counts_error": spectrum.errors * u.ct,
        }
        return QTable(columns, meta=self._meta)

    def fit_table(self) -> QTable:
        """A row for each model. `_low` and `_high` end a 90% interval; NaN is not bounded."""
        fits = self._found.power_law, self._found.cutoff_power_law
        table = QTable({"model": ["power law", "cut-off power law"]}, meta=self._meta)
        table["preferred"] = [fit is self._found.preferred for fit in fits]
        table["chi_square"] = [fit.chi_square for fit in fits]
        table["dof"] = [fit.dof for fit in fits]
        for name, estimates, unit in (
            ("photon_index", [fit.photon_index for fit in fits], 1),
            ("peak_energy", [fit.peak_energy_kev for fit in fits], u.keV),
            ("fluence", [fit.fluence_erg_cm2 for fit in fits], u.erg / u.cm**2),
            ("peak_flux", [fit.peak_flux_photons_cm2_s for fit in fits], u.ph / u.cm**2 / u.s),
        ):
            for suffix, end in (("", "value"), ("_low", "low"), ("_high", "high")):
                values = [estimate and getattr(estimate, end) for estimate in estimates]
                table[name + suffix] = np.array(values, float) * unit
        return table

    def plot(self) -> "Figure":
        """The counts with both fits, above the residuals."""
        from retrigger_frontend.figures.candidates.spectrum import spectrum_figure

        return as_figure(spectrum_figure(self._found), simulated_label(self._subject.simulated))

    def save(self, folder: str | Path) -> None:
        """Write the draft of a circular, the OGIP files and the HEALPix map of the position."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        for name, content in circular_files(self._subject, self._found).items():
            Path(folder, name).write_bytes(content)

    @property
    def _meta(self) -> dict[str, object]:
        found = self._found
        return {
            "simulated": self._subject.simulated,
            "exposure_s": float(found.exposure_s),
            "band_kev": list(found.band_kev),
            "peak_timescale_s": found.peak_timescale_s,
            "effective_area": found.area_origin,
            "fluence_is_lower_limit": bool(found.incomplete),
            "fits_poorly": found.fits_poorly,
        }

    def _sentences(self) -> list[str]:
        return [draft_circular(self._subject, self._found)]
