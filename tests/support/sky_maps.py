"""Sky maps of a round Gaussian, written with Astropy in the layouts that alerts use."""

import astropy.units as u
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy_healpix import HEALPix


def _density(centre, sigma_deg, grid, pixels):
    angles = grid.healpix_to_skycoord(pixels).separation(centre).rad
    sigma = np.radians(sigma_deg)
    return np.exp(-(angles**2) / (2 * sigma**2)) / (2 * np.pi * sigma**2)


def write_sky_map(path, ra_deg, dec_deg, sigma_deg, layout="multi-order", scale=1, **keywords):
    centre = SkyCoord(ra_deg * u.deg, dec_deg * u.deg)
    if layout == "multi-order":
        coarse, fine = HEALPix(16, "nested", "icrs"), HEALPix(128, "nested", "icrs")
        pixels = np.arange(coarse.npix)
        near = coarse.healpix_to_skycoord(pixels).separation(centre).deg < 4 * sigma_deg + 4
        children = (64 * pixels[near, None] + np.arange(64)).ravel()
        uniq = np.append(4 * 16**2 + pixels[~near], 4 * 128**2 + children)
        parts = (coarse, pixels[~near]), (fine, children)
        density = np.concatenate([_density(centre, sigma_deg, *part) for part in parts])
        columns = [
            fits.Column("UNIQ", "K", array=uniq),
            fits.Column("PROBDENSITY", "D", "sr-1", array=scale * density),
        ]
        header = {"ORDERING": "NUNIQ", "COORDSYS": "C"}
    else:
        ordering, frame = ("ring", "galactic") if layout == "galactic" else (layout, "icrs")
        grid = HEALPix(64, ordering, frame)
        values = scale * _density(centre, sigma_deg, grid, np.arange(grid.npix)) * 4 * np.pi
        rows = values.reshape(-1, 1024) / grid.npix
        columns = [fits.Column(name, "1024E", array=rows) for name in ("PROBABILITY", "OTHER")]
        header = {"ORDERING": ordering.upper(), "NSIDE": 64, "COORDSYS": "CG"[frame != "icrs"]}
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update({"PIXTYPE": "HEALPIX"} | header | keywords)
    table.writeto(path, overwrite=True)
    return path
