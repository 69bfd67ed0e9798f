"""The picture of ``--plot``: one or more plots side by side."""

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from rydqutip.model import checks

# A plot that stands alone gets more room, as a budget and a map have long labels.
_PANEL_INCHES, _ALONE_INCHES = (6.0, 4.3), (8.5, 5.2)


def check_format(path: Path) -> None:
    """Refuse a file name that gives no format for the picture."""
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise checks.refuse("--plot", "a picture, such as a .png, .pdf or .svg file", str(path))


def picture_bytes(panels: list[Callable[..., Any]], path: Path) -> memoryview:
    """Return the picture in the format that ``path`` names. Each panel is called with ``ax``."""
    rows = math.isqrt(len(panels) + 1) if len(panels) > 3 else 1
    columns = math.ceil(len(panels) / rows)
    width, height = _PANEL_INCHES if len(panels) > 1 else _ALONE_INCHES
    size = columns * width, rows * height
    # A figure made without pyplot needs no display.
    figure, content = Figure(figsize=size, layout="constrained"), io.BytesIO()
    for place, panel in enumerate(panels, 1):
        panel(ax=figure.add_subplot(rows, columns, place))
    figure.savefig(content, format=path.suffix[1:].lower(), dpi=150)
    return content.getbuffer()
