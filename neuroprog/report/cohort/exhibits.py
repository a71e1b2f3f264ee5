"""The tables, figures and sections of the cohort page, and their export as CSV and SVG files."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from matplotlib import rcParams
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from neuroprog.evaluation.summary import Score
from neuroprog.runtime.drawing import Pen, as_svg, our_style
from neuroprog.runtime.files import as_cell, is_file, names_in, read_bytes, write_bytes, write_csv
from neuroprog.runtime.messages import printable
from neuroprog.runtime.ownership import make_ignored_folder, refuse_foreign

INDEX = ".written"  # lists the files that we wrote, so that only those are ever replaced


class Flagged(NamedTuple):
    """A number in a table that is highlighted because it stands for a wrong prediction."""

    value: int | float


Cell = str | int | float | Score | Flagged | None


@dataclass(frozen=True)
class Grid:
    """A table on the cohort page. The first cell of each row is that row's heading."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    style: str = "scores"  # the table's CSS class
    folded: bool = False  # whether it is collapsed until the reader opens it
    titled: bool = True  # False hides a title that the section's heading makes needless

    @classmethod
    def of(
        cls, title: str, corner: str, cells: Mapping[tuple[str, str], Cell], note: str = ""
    ) -> "Grid":
        """Build a table from cells keyed by (row, column), with `corner` above the rows' names.

        Rows and columns keep the order in which they first appear. A missing cell stays empty.
        """
        rows, columns = (list(dict.fromkeys(key[axis] for key in cells)) for axis in (0, 1))
        body = [[row, *(cells.get((row, column)) for column in columns)] for row in rows]
        return cls(title, [corner, *columns], body, note)


class Panel(NamedTuple):
    title: str
    url: str
    figure: Figure


@dataclass(frozen=True)
class Figures:
    """A row of plots that share a note and a legend. `pens` gives each named line's style."""

    panels: Sequence[Panel]
    pens: Mapping[str, Pen] = field(default_factory=dict)
    note: str = ""


@dataclass(frozen=True)
class Section:
    """A heading on the cohort page and the parts under it.

    The tables in a list stand side by side, and a string is shown as a note.
    """

    heading: str
    parts: Sequence[Grid | Figures | list[Grid] | str]
    style: str = ""  # the section's CSS class


def save_exhibits(sections: Iterable[Section], folder: Path) -> None:
    """Save each table as CSV and each plot as SVG in `folder`, named by section and title.

    Files that an earlier call wrote and this one does not are removed. Other files are kept.
    """
    make_ignored_folder(folder)
    index = read_bytes(folder / INDEX).decode(errors="replace") if is_file(folder / INDEX) else ""
    earlier, written = index.split(), list[str]()

    def path(section: Section, title: str, suffix: str) -> Path:
        words = title if title.startswith(section.heading) else f"{section.heading} {title}"
        stem = re.sub(r"[^a-z0-9]+", "-", words.lower().replace("'s", "")).strip("-")[:120]
        names = [stem + suffix, *(f"{stem}-{turn + 2}{suffix}" for turn in range(len(written)))]
        written.append(next(name for name in names if name not in written))
        refuse_foreign(folder / written[-1], lambda _: written[-1] in earlier)
        if written[-1] not in earlier:  # listed first, so that a kill leaves none that is not
            write_bytes(folder / INDEX, "\n".join([*earlier, *written]).encode(), durable=False)
        return folder / written[-1]

    for section in sections:
        for part in section.parts:
            for exhibit in part if isinstance(part, list) else [part]:
                if isinstance(exhibit, Grid) and exhibit.rows:
                    header, *rows = _as_csv(exhibit)
                    file = path(section, exhibit.title, ".csv")
                    write_csv(file, list(map(str, header)), rows)
                elif isinstance(exhibit, Figures):
                    for panel in exhibit.panels:
                        file = path(section, panel.title, ".svg")
                        write_bytes(file, _with_legend(panel, exhibit.pens))
    for name in set(earlier).intersection(names_in(folder)).difference(written):
        (folder / name).unlink()
    write_bytes(folder / INDEX, "\n".join(written).encode())


def _as_csv(table: Grid) -> Iterator[list[object]]:
    """Yield the table's header and rows. A column of scores becomes three: value, low and high."""
    scored = [
        any(isinstance(cell, Score) for cell in column) for column in zip(*table.rows, strict=True)
    ]
    yield [
        as_cell(name + end)
        for name, wide in zip(table.header, scored, strict=True)
        for end in (["", " low", " high"] if wide else [""])
    ]
    for row in table.rows:
        cells: list[object] = []
        for cell, wide in zip(row, scored, strict=True):
            if isinstance(cell, Score):
                cells += cell.value, cell.low, cell.high
            else:
                value = cell.value if isinstance(cell, Flagged) else cell
                cells += [value, None, None] if wide else [value]
        yield cells


def _with_legend(panel: Panel, pens: Mapping[str, Pen]) -> bytes:
    """Return the plot as SVG with a legend added, since on the page the legend is HTML."""
    with our_style(), warnings.catch_warnings():
        if len(pens) > 1:
            lines = [
                Line2D([], [], color=colour, dashes=dashes) for colour, dashes in pens.values()
            ]
            names = list(map(printable, pens))
            if not "".join(names).isascii():  # leave the text to the viewer, which has more fonts
                rcParams["svg.fonttype"] = "none"
                warnings.filterwarnings("ignore", "Glyph")
            panel.figure.legend(lines, names, loc="upper center", bbox_to_anchor=(0.55, 0), ncols=2)
        return as_svg(panel.figure, tight=True)
