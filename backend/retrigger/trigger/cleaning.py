"""Removing the background and the known sources from a shadowgram, by least squares."""

import numpy as np
from numba import njit

from retrigger.arrays import Flags, Floats, Singles
from retrigger.parameters.model import Cleaning
from retrigger.trigger.wavelet import WaveletFilter

# A term is dropped if the earlier ones already explain all but this share of its power.
MIN_NEW_POWER = 1e-4


def _quadratic_terms(shape: tuple[int, ...]) -> Floats:
    """Equation 1 of Dagoneau & Schanne 2022, on coordinates from -1 to 1."""
    i, j = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    return np.stack([np.ones(shape), i, j, i * i, j * j, i * j])


def _orthonormaliser(terms: Floats) -> Floats:
    """The matrix that makes the terms orthonormal, in order, leaving out the redundant ones."""
    gram = terms @ terms.T
    rows = np.zeros((0, len(terms)))
    for index, unit in enumerate(np.eye(len(terms))):
        row = unit - (rows @ gram[index]) @ rows
        power = row @ gram @ row
        if power > MIN_NEW_POWER * gram[index, index]:
            rows = np.vstack([rows, row / np.sqrt(power)])
    return rows


class Cleaner:
    """The linear map from a shadowgram to its cleaned version, for fixed pixels and sources."""

    def __init__(self, cleaning: Cleaning, used: Flags, illuminations: Singles) -> None:
        self._filter = None
        terms = illuminations * used
        if cleaning.method == "wavelet":
            self._filter = WaveletFilter(used, cleaning.wavelet_filter, cleaning.wavelet_scale)
            terms = self._filter(terms)
        else:
            # With no cleaning a constant is still fitted, or sources would absorb the background.
            # The balance makes the sky blind to it.
            background = _quadratic_terms(used.shape)[: 6 if cleaning.method == "fit" else 1]
            terms = np.concatenate([background * used, terms])
        flat_terms = terms.reshape(len(terms), used.size).astype(float)
        mixing = _orthonormaliser(flat_terms)
        basis = mixing @ flat_terms
        source_mixing = mixing[:, len(terms) - len(illuminations) :].T
        self._basis = basis.astype(np.float32)
        self._source_mixing = source_mixing
        self._variance_weights = ((source_mixing @ basis) ** 2).astype(np.float32)

    def __call__(self, shadowgram: Singles) -> Singles:
        """`shadowgram` must be zero on the unused pixels."""
        return self._clean(shadowgram)[0]

    def clean_and_measure(
        self, shadowgram: Singles, variance: Singles
    ) -> tuple[Singles, Floats, Singles]:
        """Also each source's counts per fully lit pixel, and their variance (0 if not fitted)."""
        cleaned, coefficients = self._clean(shadowgram)
        amplitudes = self._source_mixing @ coefficients
        return cleaned, amplitudes, _dot_rows(self._variance_weights, variance.ravel())

    def _clean(self, shadowgram: Singles) -> tuple[Singles, Singles]:
        cleaned = self._filter(shadowgram) if self._filter else shadowgram.copy()
        return cleaned, _project_out(self._basis, cleaned.ravel())


@njit(cache=True, fastmath=True)
def _dot_rows(matrix: Singles, vector: Singles) -> Singles:
    products = np.empty(len(matrix), dtype=np.float32)
    for index in range(len(matrix)):
        row, total = matrix[index], np.float32(0)
        for pixel in range(len(vector)):
            total += row[pixel] * vector[pixel]
        products[index] = total
    return products


@njit(cache=True, fastmath=True)
def _project_out(basis: Singles, image: Singles) -> Singles:
    """Subtract each orthonormal term in turn, while it is in cache; return the coefficients."""
    coefficients = np.empty(len(basis), dtype=np.float32)
    for index in range(len(basis)):
        term = basis[index]
        coefficient = coefficients[index] = _dot_rows(basis[index : index + 1], image)[0]
        for pixel in range(len(image)):
            image[pixel] -= coefficient * term[pixel]
    return coefficients
