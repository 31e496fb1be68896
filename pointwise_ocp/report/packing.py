"""Arrays as short text for a page. geometry.js unpacks them."""

import base64
import zlib
from typing import Any

import numpy as np


def numbers(values: np.ndarray, bits: int) -> dict[str, Any]:
    """As offset + scale × single-precision numbers with this many leading bits, the rest being zeros that pack well."""
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    offset, scale = min(max(low, 0.0), high), (high - low) or 1.0
    words = ((values - offset) / scale).astype("<f4").view("<u4")
    dropped = np.uint32(24 - bits)
    words = (words + (np.uint32(1) << dropped >> np.uint32(1))) >> dropped << dropped
    return {"bytes": _packed(words), "offset": offset, "scale": scale}


def differences(values: np.ndarray) -> dict[str, Any]:
    """Whole numbers, as steps from each to the next with the sign in the lowest bit."""
    steps: np.ndarray = np.diff(values.astype(np.int32), prepend=np.int32(0))
    return {"bytes": _packed(steps << 1 ^ steps >> 31)}


def _packed(words: np.ndarray) -> str:
    """All first bytes, then all second ones, and so on, which deflates far better."""
    planes = words.astype("<u4").view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 2)).decode()
