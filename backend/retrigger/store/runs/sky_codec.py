"""S/N images as they are stored: half precision (three digits), byte planes apart, deflated."""

import struct
import zlib

import numpy as np

from retrigger.arrays import Singles

_FORMAT_VERSION = 1
_HEADER = struct.Struct("<BHH")
_LARGEST = float(np.finfo(np.float16).max)


def encode_sky(snr: Singles) -> bytes:
    halves = np.clip(snr, -_LARGEST, _LARGEST).astype("<f2", order="C")
    planes = halves.view(np.uint8).reshape(-1, 2).T
    return _HEADER.pack(_FORMAT_VERSION, *snr.shape) + zlib.compress(planes.tobytes(), level=1)


def decode_sky(data: bytes) -> Singles:
    _, rows, columns = _HEADER.unpack_from(data)
    planes = np.frombuffer(zlib.decompress(data[_HEADER.size :]), np.uint8).reshape(2, -1)
    return np.ascontiguousarray(planes.T).view("<f2").reshape(rows, columns).astype(np.float32)
