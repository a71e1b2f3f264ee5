"""The learning curves that training leaves in the model folder."""

import math
from pathlib import Path

from matplotlib.ticker import MaxNLocator

from neuroprog.report.drawing import new_figure, pen
from neuroprog.runtime.files import PathLike, replacing
from neuroprog.runtime.messages import printable

LOSSES = {"training_loss": "training", "validation_loss": "validation"}
MAX_COLUMNS = 3


def write_learning_curves(path: PathLike, curves: dict[str, list[dict[str, float]]]) -> None:
    """A PNG with a panel for each network that has a curve; no file if none has."""
    curves = {name: points for name, points in curves.items() if points}
    if not curves:
        return
    columns = min(len(curves), MAX_COLUMNS)
    rows = math.ceil(len(curves) / columns)
    with new_figure(4.5 * columns, 3.2 * rows) as figure:
        for position, (name, points) in enumerate(curves.items(), start=1):
            axes = figure.add_subplot(rows, columns, position)
            for index, (key, label) in enumerate(LOSSES.items()):
                if known := [(point["step"], point[key]) for point in points if key in point]:
                    colour, dashes = pen(index)
                    steps, losses = zip(*known, strict=True)
                    axes.plot(steps, losses, ".-", color=colour, dashes=dashes, label=label)
            axes.set(title=printable(name), xlabel="Step", ylabel="Loss", xlim=(0, None))
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            axes.legend()
        with replacing(Path(path)) as temporary:
            figure.savefig(temporary, format="png", dpi=130)
