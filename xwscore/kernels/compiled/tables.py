"""The twin of `xwscore.kernels.parametric.symmetric.Tabulated`."""

from __future__ import annotations

from typing import Any

import numpy as np

from xwscore.kernels.compiled.jit import kernel


def tabulated_crps(
    y: np.ndarray, loc: np.ndarray, scale: np.ndarray, cubics: np.ndarray, pieces: int
) -> np.ndarray:
    """The scores of a column of cases. The table has so many ``pieces`` to each scale."""
    shape = np.broadcast_shapes(y.shape, loc.shape, scale.shape)
    scores = np.empty(shape)
    _crps(*(np.broadcast_to(a, shape)[:, 0] for a in (y, loc, scale)), cubics, pieces, scores[:, 0])
    return scores


@kernel
def _crps(y: Any, loc: Any, scale: Any, cubics: Any, pieces: int, scores: Any) -> None:
    last = cubics.shape[1] - 1.0
    for case in range(len(scores)):
        distance = abs(y[case] - loc[case])
        within = distance / scale[case] * pieces
        within = within if within < last else last
        piece = np.uint64(np.int64(within))
        within -= np.int64(piece)
        total = (cubics[0, piece] * within + cubics[1, piece]) * within + cubics[2, piece]
        scores[case] = (total * within + cubics[3, piece]) * scale[case] + distance
