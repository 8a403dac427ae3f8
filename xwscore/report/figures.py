"""Pictures for a page, drawn without pyplot so that no window or backend is touched."""

from __future__ import annotations

import base64
import importlib
import io
import math
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xwscore.plot import style, text
from xwscore.report.analysis import REGION

# Three pictures of this size stand side by side in a wide window, and one fills a phone. Their
# lettering is then about as large as the page's small print.
ACROSS, SIZE = 3, (4.7, 3.7)
_DPI, _REM_PER_INCH = 170, 5.3
_MOST_LEVELS = 4
_MOST_PICTURES = 48  # In one section. Each takes about 60 kB and a fifth of a second.


@dataclass(frozen=True)
class Drawing:
    """A picture that is yet to be drawn."""

    caption: str
    draw: Callable[..., Any]
    """Takes the keyword ``ax``."""
    size: tuple[float, float] = SIZE


@dataclass(frozen=True)
class Picture:
    caption: str
    png: str
    """In base 64."""
    width: float
    """In rem, so that all pictures have lettering of one size."""


@dataclass(frozen=True)
class Gallery:
    """Drawings, or their pictures, under one heading."""

    heading: str
    detail: str
    pictures: Sequence[Any]
    notes: list[str] = field(default_factory=list)

    @classmethod
    def on(cls, array: Any, subject: str, detail: str, drawings: Sequence[Drawing]) -> Gallery:
        """With a heading that names the labels at which ``array`` was selected."""
        if REGION in array.coords and not array[REGION].ndim:
            detail += f"; region: {text.labels_of(array[REGION])[0]}"
            array = array.drop_vars(REGION)
        return cls(", ".join([subject, *text.chosen_labels(array)]), detail, drawings)


def can_draw() -> bool:
    """Whether matplotlib is there."""
    try:
        importlib.import_module("matplotlib.figure")
    except ImportError:
        return False
    return True


def rendered(galleries: Iterable[Gallery], systems: Sequence[str]) -> tuple[list[Gallery], int]:
    """As many galleries as a section can hold, with their pictures, and how many it cannot."""
    done, room, left_out = [], _MOST_PICTURES, 0
    with style.colours_for(systems):
        for gallery in galleries:
            if room <= 0:
                left_out += 1
            elif gallery.pictures or gallery.notes:
                pictures = [_picture(drawing) for drawing in gallery.pictures]
                done.append(Gallery(gallery.heading, gallery.detail, pictures, gallery.notes))
                room -= len(pictures)
    return done, left_out


def _picture(drawing: Drawing) -> Picture:
    from matplotlib.figure import Figure

    figure, image = Figure(drawing.size, layout="compressed"), io.BytesIO()
    drawing.draw(ax=figure.subplots())
    with warnings.catch_warnings():  # The page shows every name whole, in the browser's fonts.
        warnings.filterwarnings("ignore", "Glyph|constrained_layout|Matplotlib currently does")
        figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
    return Picture(
        drawing.caption,
        base64.b64encode(image.getvalue()).decode(),
        drawing.size[0] * _REM_PER_INCH,
    )


def spread_over(positions: Sequence[int] | np.ndarray, most: int) -> list[int]:
    """At most so many of the positions, from the first to the last. One is the middle one."""
    if not len(positions):
        return []
    last = len(positions) - 1
    places = np.linspace(0, last, most).round() if most > 1 else np.array([last // 2])
    return [int(positions[i]) for i in np.unique(places.astype(int))]


def some_levels(data: Any, dims: Sequence[Hashable]) -> list[dict[Any, Any]]:
    """A few combinations of positions along ``dims``, such as levels and seasons."""
    shape = [data.sizes[dim] for dim in dims]
    chosen = spread_over(range(math.prod(shape)), _MOST_LEVELS)
    return [dict(zip(dims, np.unravel_index(i, shape), strict=True)) for i in chosen]


def where_known(arrays: Iterable[Any], dim: Hashable) -> np.ndarray:
    """The positions along ``dim`` at which any of the arrays has a value."""
    known = [one.notnull().any([d for d in one.dims if d != dim]).values for one in arrays]
    return np.flatnonzero(np.any(known, axis=0))
