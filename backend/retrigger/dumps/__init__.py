"""FITS files in, prepared photons out."""
