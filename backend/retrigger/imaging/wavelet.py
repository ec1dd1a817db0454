"""The a trous approximation of a shadowgram (Dagoneau & Schanne 2022, equation 2)."""

from functools import cache

import numpy as np

from retrigger.arrays import Flags, Singles

FILTERS = {"h3": np.array([1, 2, 1]) / 4, "h5": np.array([1, 4, 6, 4, 1]) / 16}


@cache
def _smoothing_matrix(size: int, filter_name: str, scale: int) -> Singles:
    """Equation 2: every pass up to `scale` along one axis, as one matrix. H is separable."""
    taps = FILTERS[filter_name]
    matrix = np.eye(size)
    for hole in (2**step for step in range(scale)):
        reach = hole * (len(taps) // 2)
        mirrored = np.pad(matrix, ((reach, reach), (0, 0)), mode="symmetric")
        matrix = np.tensordot(taps, [mirrored[n * hole :][:size] for n in range(len(taps))], 1)
    return matrix.astype(np.float32)


class WaveletFilter:
    """Keeps the planes up to `scale`. Unused pixels have no weight: a normalised convolution."""

    def __init__(self, used: Flags, filter_name: str, scale: int) -> None:
        self._down = _smoothing_matrix(used.shape[0], filter_name, scale)
        self._across = _smoothing_matrix(used.shape[1], filter_name, scale).T.copy()
        weight = self._down @ used.astype(np.float32) @ self._across
        self._normalisation = np.divide(1, weight, out=np.zeros_like(weight), where=used)

    def __call__(self, images: Singles) -> Singles:
        """Equation 5, for one image or a stack of them, zero on the unused pixels."""
        return images - self._down @ images @ self._across * self._normalisation
