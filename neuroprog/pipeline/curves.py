"""The learning curves of a training, kept as a table and a picture that grow as it runs."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from neuroprog.prognosis.member import Member, fold_name
from neuroprog.runtime.errors import FileError
from neuroprog.runtime.faults import attempt
from neuroprog.runtime.files import as_file_error, exists, write_csv, write_with
from neuroprog.runtime.messages import Problem, report
from neuroprog.runtime.ownership import refuse_foreign, table_of
from neuroprog.training.run import CURVE_LINES, Curve

TABLE, PICTURE = "learning-curves.csv", "learning-curves.png"
COLUMNS = ("step", *CURVE_LINES, "epoch")
MAX_COLUMNS = 3
DRAWING_SHARE = 0.02  # of the time of training, at most

OnEpoch = Callable[[dict[str, float]], object]


class CurveLog:
    """The `Run.watcher` that keeps the curves in a folder, and passes each epoch to the user.

    A failure to write the curves gets one warning, and never costs the training.
    """

    def __init__(self, folder: Path, on_epoch: OnEpoch | None = None) -> None:
        self.folder, self.on_epoch = folder, on_epoch
        self.curves: dict[str, Curve] = {}  # by the network's name, in the order of training
        self.next_drawing = 0.0
        self.has_warned = False

    def __call__(self, name: str, curve: Curve) -> None:
        self.curves[name] = curve
        self._save(draw=time.monotonic() >= self.next_drawing)
        if self.on_epoch:
            point = {key: curve[-1].get(key, math.nan) for key in COLUMNS}
            self.on_epoch(point | {"network": list(self.curves).index(name)})

    def finish(self, members: Sequence[Member]) -> None:
        """Replace the curves with those of the final members. Without any, remove the files."""
        self.curves = {}
        for member in members:
            for index, backbone in enumerate(member.committee):
                if backbone.curve:  # two members may have one name
                    name = fold_name(member.name, index, len(member.committee))
                    self.curves.setdefault(name, []).extend(backbone.curve)
        self._save(draw=True)

    def _save(self, *, draw: bool) -> None:
        write = as_file_error(self.folder)(lambda: self._write(draw=draw))
        kinds = FileError, OSError, MemoryError
        failure = attempt(write, self.folder, "the learning curves are not saved", kinds)
        if isinstance(failure, Problem) and not self.has_warned:
            report([failure])
            self.has_warned = True

    def _write(self, *, draw: bool) -> None:
        refuse_foreign(self.folder / TABLE, table_of(("recipe", *COLUMNS)))
        refuse_foreign(self.folder / PICTURE, lambda _: exists(self.folder / TABLE))  # never alone
        if not self.curves:
            (self.folder / PICTURE).unlink(missing_ok=True)
            (self.folder / TABLE).unlink(missing_ok=True)
            return
        rows = [
            [name, *map(point.get, COLUMNS)]
            for name, curve in self.curves.items()
            for point in curve
        ]
        write_csv(self.folder / TABLE, ("recipe", *COLUMNS), rows)
        if draw:
            start = time.monotonic()
            _draw(self.curves, self.folder / PICTURE)
            self.next_drawing = start + (time.monotonic() - start) / DRAWING_SHARE


def _draw(curves: Mapping[str, Curve], path: Path) -> None:
    from neuroprog.runtime.drawing import new_figure, pen  # matplotlib is slow to import

    columns = min(len(curves), MAX_COLUMNS)
    rows = math.ceil(len(curves) / columns)
    with new_figure(4.5 * columns, 3.2 * rows) as figure:
        for position, (name, points) in enumerate(curves.items(), start=1):
            axes = figure.add_subplot(rows, columns, position)
            for index, (key, label) in enumerate(CURVE_LINES.items()):
                if known := [(point["step"], point[key]) for point in points if key in point]:
                    colour, dashes = pen(index)
                    steps, values = zip(*known, strict=True)
                    axes.plot(steps, values, ".-", color=colour, dashes=dashes, label=label)
            title = name.encode("ascii", "replace").decode()  # the font has few glyphs
            axes.set(title=title, xlabel="Step", ylabel="Loss or AUROC", xlim=(0, None))
            axes.locator_params(axis="x", nbins=6, integer=True)
            axes.legend()
        write_with(path, lambda temporary: figure.savefig(temporary, format="png", dpi=130))
