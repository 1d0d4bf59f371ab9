"""The look of all figures: series differ in lightness and in marker, so they read in grey."""

import io
import string
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from math import ceil
from pathlib import Path
from typing import Any

import matplotlib.figure
from matplotlib import colormaps, font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

from sbqmc_mpi._errors import InputError
from sbqmc_mpi._retries import patiently
from sbqmc_mpi.physics.parameters import PARAMETERS
from sbqmc_mpi.stats.observables import COMPONENTS, OBSERVABLES
from sbqmc_mpi.storage.files import create_folder, write_atomically

LONGEST_NAME, USUAL_FONT = 40, "DejaVu Sans"
TEXT_IN_TEX = {character: f"\\{character}" for character in "_${}%# "} | {"\\": r"\backslash "}
PLAIN_IN_TEX = string.ascii_letters + string.digits + ".,:;()[]+-*/=<>|!?@"
MARKERS = "osD^v<>ph*"
SYMBOLS = {name: each.symbol for name, each in PARAMETERS.items() if each.symbol}
LEGEND_ROWS, MOST_ENTRIES = 16, 32
TICKS = {"which": "both", "direction": "in", "top": True, "right": True}


class Figure(matplotlib.figure.Figure):
    """It is made without pyplot, which would keep it for good, but it can still show itself."""

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        if self.canvas.manager is None:
            window = pyplot.figure(figsize=self.get_size_inches().tolist()).canvas
            window.figure = self
            self.set_canvas(window)
        pyplot.show()

    def _repr_png_(self) -> bytes:
        """A notebook shows this image."""
        return _image(self, "png", dpi=110)


def with_index(tex: str, index: str) -> str:
    """TeX refuses two subscripts on one letter, so a second goes on a group."""
    has_index = "_" in tex.replace(r"\_", "")
    return f"{{{tex}}}_{{{index}}}" if has_index else f"{tex}_{{{index}}}"


def symbol(name: str) -> str:
    """A key or an observable in TeX, without the dollar signs."""
    if name in OBSERVABLES:
        return OBSERVABLES[name].symbol or _upright(name)
    stem, _, axis = name.rpartition("_")
    if axis in COMPONENTS and (stem in SYMBOLS or (len(stem) == 1 and stem.isalnum())):
        return with_index(SYMBOLS.get(stem, stem), axis)
    if name in SYMBOLS:
        return SYMBOLS[name]
    if len(name) == 1 and name.isalnum():
        return name
    return _upright(name)


def _upright(text: str) -> str:
    """Names come from users' tables, and must not be read as TeX. What TeX cannot set leaves it."""
    text = text[:LONGEST_NAME]
    if all(each in TEXT_IN_TEX or each in PLAIN_IN_TEX for each in text):
        return r"\mathrm{" + "".join(TEXT_IN_TEX.get(each, each) for each in text) + "}"
    if font_for(text) is None:
        text = "".join(
            each if font_for(each) == USUAL_FONT else f"<U+{ord(each):04X}>" for each in text
        )
    outside = (f"${TEXT_IN_TEX[each]}$" if each in "$\\" else each for each in text)
    return r"\,$" + "".join(outside) + r"$\,"


@cache
def font_for(text: str) -> str | None:
    """Returns an installed font that has all these characters. Beside TeX, no other stands in."""
    families = {font.name: font.fname for font in font_manager.fontManager.ttflist}
    for name in sorted(families, key=lambda name: (name != USUAL_FONT, name)):
        with suppress(OSError, RuntimeError):
            known = font_manager.get_font(families[name]).get_charmap()
            if "Last Resort" not in name and all(ord(each) in known for each in text):
                return name
    return None


def choose_fonts(artist: Artist) -> None:
    for label in artist.findobj(Text):
        if not label.get_text().isascii() and (font := font_for(label.get_text())):
            label.set_fontfamily(font)


def number(value: Any) -> str:
    """A parameter's value in TeX."""
    if isinstance(value, list):
        return ",".join(map(number, value[:3])) + r",\ldots" * (len(value) > 3)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return _upright(str(value))
    was_typed = float(f"{value:.7g}") == value  # then its last digit may set it apart
    digits = 7 if was_typed else 4
    if value == 0 or 1e-2 <= abs(value) < 1e5:
        return f"{value:.{digits}g}" if was_typed or abs(value) < 1e4 else f"{value:.0f}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    factor = f"{float(mantissa):.7g}"
    return ("" if factor == "1" else factor + r"\times") + f"10^{{{int(exponent)}}}"


def legend_label(parameters: Mapping[str, Any], names: Iterable[str]) -> str:
    return ", ".join(f"${symbol(name)} = {number(parameters.get(name))}$" for name in names)


def series_style(index: int, count: int) -> dict[str, Any]:
    colour = colormaps["viridis"](0.85 * (1 - index / max(count - 1, 1)) if count > 1 else 0.2)
    return {
        "color": colour,
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 3.5,
        "capsize": 1.5,
        "elinewidth": 0.8,
    }


def new_figure(panels: int, rows: int = 1) -> tuple[Figure, Sequence[Any]]:
    figure = Figure(figsize=(4.8 * panels, 3.9 * rows), layout="constrained")
    axes = list(figure.subplots(rows, panels, squeeze=False).flat)
    for each in axes:
        each.tick_params(**TICKS)
    return figure, axes


def add_legend(axes: Any) -> None:
    """Puts it right of the panel, where it covers no data. Of many curves it names a sample."""
    entries = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    labels, title = list(entries), None
    if len(labels) > MOST_ENTRIES:
        title = f"{LEGEND_ROWS} of {len(labels)} curves"
        labels = [
            labels[round(n * (len(labels) - 1) / (LEGEND_ROWS - 1))] for n in range(LEGEND_ROWS)
        ]
    if labels:
        legend = axes.legend(
            [entries[label] for label in labels],
            labels,
            title=title,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            ncols=ceil(len(labels) / LEGEND_ROWS),
            frameon=False,
            fontsize="small",
            title_fontsize="small",
        )
        choose_fonts(legend)
        figure = axes.get_figure()
        figure.set_figwidth(figure.get_figwidth() + legend.get_tightbbox().width / figure.dpi)


def save(figure: Figure, path: Path) -> None:
    kind, formats = path.suffix.lower().lstrip("."), figure.canvas.get_supported_filetypes()
    if kind not in formats:
        raise InputError(f"{path}: a plot's name must end in .png, .pdf, .svg or the like.")
    try:
        patiently(lambda: create_folder(path.parent, parents=True))
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    write_atomically(path, _image(figure, kind, dpi=160))


def _image(figure: Figure, kind: str, dpi: int) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=dpi)
    return image.getvalue()
