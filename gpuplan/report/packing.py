"""Columns as a page holds them, small enough for a country. web/columns.js unpacks them."""

import base64
import zlib
from typing import Any

import numpy as np

from gpuplan.core.instance import Array

_SPECIALS = 3  # the codes of NaN, -inf and inf
_MOST_STEPS = 2.0**47


def packed(values: Array, step: float = 1) -> dict[str, Any]:
    """Numbers become whole steps above the least. Text becomes indices into a list of its distinct values.

    Each byte of those numbers is a plane of its own, since the higher ones hardly vary and so deflate well.
    """
    if values.dtype.kind in "Ub":
        texts, index = np.unique(values, return_inverse=True)
        texts = np.where(texts, "yes", "no") if values.dtype.kind == "b" else texts
        return {**packed(index), "texts": texts.tolist()}
    flat = values.reshape(len(values), -1).T.ravel().astype(np.float64)
    is_finite = np.isfinite(flat)
    step = max(step, float(np.abs(flat[is_finite]).max(initial=0)) / _MOST_STEPS)
    steps = np.rint(flat[is_finite] / step).astype(np.int64)
    least = int(steps.min()) if len(steps) else 0
    codes = np.select([np.isnan(flat), flat < 0], [0, 1], 2).astype("<u8")
    codes[is_finite] = steps - least + _SPECIALS
    planes = (
        codes.view(np.uint8).reshape(-1, 8).T[: max(1, (int(codes.max(initial=0)).bit_length() + 7) // 8)]
    )
    return {
        "deflated": base64.b64encode(zlib.compress(planes.tobytes())).decode(),
        "rows": len(values),
        "width": int(np.prod(values.shape[1:])),
        "least": least,
        "step": step,
    }
