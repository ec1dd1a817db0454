"""A sky image as a FITS file."""

import io

import numpy as np

from retrigger._version import __version__
from retrigger.instrument.clock import Clock
from retrigger.search.views import View


def sky_to_fits(view: View, clock: Clock, simulated: bool = False) -> bytes:
    """S/N first, then COUNTS, VARIANCE and SEARCHED, each with its world coordinates."""
    from astropy.io import fits

    instrument = view.camera.instrument
    header = fits.Header(list(view.wcs.items()))
    header["INSTRUME"] = "".join(c if " " <= c <= "~" else "?" for c in instrument.name)
    header["STANDIN"] = instrument.mask.stand_in, "decoded with a generated stand-in mask"
    header["SIMULATE"] = simulated, "made from simulated counts"
    header["CREATOR"] = f"retrigger {__version__}"
    header["TIMESYS"], header["TIMEUNIT"] = "TT", "s"
    header["MJDREFI"], header["MJDREFF"] = clock.mjd_day, clock.mjd_fraction
    header["TSTART"], header["TSTOP"] = float(view.tstart), float(view.tstop)
    header["UTCSTART"], header["UTCSTOP"] = clock.utc(view.tstart), clock.utc(view.tstop)
    header["EXPOSURE"] = view.exposure_s, "[s]"
    header["E_MIN"] = view.strip.e_min_kev, "[keV]"
    header["E_MAX"] = view.strip.e_max_kev, "[keV]"
    primary = fits.PrimaryHDU(view.snr, header)
    primary.name = "SNR"
    planes = {
        "COUNTS": view.counts,
        "VARIANCE": view.variance,
        "SEARCHED": view.searched.astype(np.uint8),
    }
    extensions = [fits.ImageHDU(data, header, name=name) for name, data in planes.items()]
    output = io.BytesIO()
    fits.HDUList([primary, *extensions]).writeto(output, checksum=True)
    return output.getvalue()
