"""Making a figure without pyplot or a display, and saving it to a user's path."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fdengine.errors import FileError, import_extra
from fdengine.formats.atomic import write_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXTENSIONS = (".png", ".svg", ".pdf", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
DOTS_PER_INCH = 100


def import_matplotlib(module: str) -> Any:
    """A module of Matplotlib, such as "pyplot", or an error that says how to install it."""
    return import_extra(f"matplotlib.{module}", extra="plot", purpose="plotting")


def new_figure(width_inches: float = 8.0, height_inches: float = 6.0) -> "Figure":
    """An empty figure that pyplot does not know of, so it needs no display and no closing."""
    return import_matplotlib("figure").Figure((width_inches, height_inches), layout="constrained")


def plain_text(text: object) -> str:
    """Users' text for a title or label: no mathtext, no control codes, no undecodable bytes."""
    spelt = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
    return spelt.replace("$", r"\$")


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Raise now what `save_figure` would raise later. Call it before long work starts."""
    path = Path(path)
    import_matplotlib("figure")
    if path.is_dir():
        raise FileError(f"cannot write the plot {path}: it is a folder; give a file's name")
    if path.suffix.lower() not in EXTENSIONS:
        raise FileError(
            f"cannot write the plot {path}: its name must end in one of {', '.join(EXTENSIONS)}"
        )
    if not path.parent.is_dir():
        raise FileError(
            f"cannot write the plot {path}: there is no folder {path.parent}; create it first"
        )
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise FileError(f"cannot write the plot {path}: permission denied; choose another place")
    return path


def save_figure(figure: "Figure", path: str | os.PathLike[str]) -> None:
    """Write a figure in the format that its extension names. A failure damages no file."""
    path = check_destination(path)
    picture = io.BytesIO()
    figure.savefig(picture, format=path.suffix[1:].lower(), dpi=DOTS_PER_INCH)
    write_file(path, picture.getvalue(), what="plot")
