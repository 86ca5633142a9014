"""Writing a page from its template, and its pictures as files."""

import base64
import re
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from ..measurements.atomic import write_atomic
from ..measurements.errors import DataError

Progress = Callable[[int, int], None]  # how many drawing jobs are done, and of how many

PLOTS = "plots"
SIGNATURE = ("Software", "bjtbench")  # a PNG's text chunk, by which we know our own files


@dataclass(frozen=True)
class Link:
    """A rectangle of a picture, in pixels from its top left, that leads to a site's report."""

    site: str
    text: str
    box: tuple[int, int, int, int]


@dataclass(frozen=True)
class Picture:
    """A PNG. `name` is any text, from which the file's name is made."""

    name: str
    title: str
    png: bytes
    links: tuple[Link, ...] = ()
    section: str = ""

    @property
    def uri(self) -> str:
        """The picture itself, as a page embeds it."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode("ascii")

    @property
    def size(self) -> tuple[int, int]:
        """Width and height in pixels."""
        return struct.unpack_from(">II", self.png, 16)


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


def render(template: str, **content: Any) -> str:
    """Fill a template, in which all text is escaped."""
    return _templates().get_template(template).render(content)


def write_page(path: Path, template: str, **content: Any) -> Path:
    """Fill a template and write it whole."""
    write_atomic(path, render(template, **content).encode("utf-8", "replace"), durable=False)
    return path


def save_pictures(folder: Path, pictures: Sequence[Picture]) -> None:
    """Make ``plots/`` hold these pictures, and none from an earlier report."""
    plots, taken = folder / PLOTS, set()
    for old in plots.glob("*.png"):
        with suppress(OSError):
            if _is_ours(old):
                old.unlink()
        if old.exists():
            taken.add(old.stem.lower())
    if pictures:
        try:
            plots.mkdir(exist_ok=True)
        except OSError as error:
            raise DataError(f"{plots}: cannot be made: {error.strerror}") from None
    for picture in pictures:
        name = stem = re.sub(r"[^A-Za-z0-9-]+", "_", picture.name)[:100]
        count = 1
        while name.lower() in taken:  # some file systems ignore case
            name = f"{stem}_{(count := count + 1)}"
        taken.add(name.lower())
        write_atomic(plots / f"{name}.png", picture.png, durable=False)


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return "\0".join(SIGNATURE).encode("ascii") in file.read(2048)
