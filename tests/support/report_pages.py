"""Folders for the reports' tests, and a reader of their pages."""

import base64
import io
from html.parser import HTMLParser

import numpy as np
from PIL import Image

from bjtbench.extraction import Axis, Parameter, Plot, Result, Series
from bjtbench.runner.analysis.sequence_methods import save_results
from bjtbench.runner.storage.folder import RunFolder, write_record
from bjtbench.runner.storage.method_results import MethodResult
from bjtbench.runner.storage.records import RunRecord
from bjtbench.runner.storage.wafer_table import tabulate

X = np.linspace(0.5, 0.9, 9)


def line_plot(name="line", title="A line", label="IC", **more):
    series = Series(label, X, 1e-3 * X), Series("fit", X, 1e-3 * X, "fit", label)
    return Plot(name, title, Axis("VBE", "V"), Axis("IC", "A"), series, **more)


def make_device(path, outcomes, **record):
    path.mkdir(parents=True, exist_ok=True)
    own = {"kind": "extraction", "state": "complete", "method": "made", "simulated": False}
    write_record(path, RunRecord(**own | record))
    save_results(RunFolder(path), outcomes)
    return path


def make_sites(path, sites, limits=None):
    """Make a folder of sites from ``{name: (place, BF)}``. No BF stands for a bad contact."""
    path.mkdir(exist_ok=True)
    write_record(path, RunRecord(kind="extraction", method="made", simulated=False))
    for name, (place, value) in sites.items():
        result = Result({"BF": Parameter(value, 0.1, "")})
        found = [MethodResult("made", result, limits=limits or {})] if value else []
        fault = None if value else "the base is open"
        make_device(path / "sites" / name, found, kind="site", site=place, bad_contact=fault)
    tabulate(RunFolder(path))
    return path


def pixels(png):
    return np.asarray(Image.open(io.BytesIO(png)).convert("RGB")).astype(int)


def share_of(png, colour):
    """Return the fraction of a picture that has a colour such as ``#0072b2``."""
    wanted = np.frombuffer(bytes.fromhex(colour[1:]), dtype=np.uint8)
    return (np.abs(pixels(png) - wanted).max(axis=2) < 10).mean()


class Page(HTMLParser):
    """A page's text, tags, table rows, links and pictures."""

    def __init__(self, path):
        super().__init__()
        self.html, self.text = path.read_text(encoding="utf-8"), ""
        self.tags, self.rows, self.links, self.pictures = set(), [], [], {}
        self._in_cell = False
        self.feed(self.html)

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.add(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True
        elif tag == "a":
            self.links.append(attrs["href"])
        elif tag == "img":
            self.pictures[attrs["alt"]] = base64.b64decode(attrs["src"].partition(",")[2])

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text += data
        if self._in_cell:
            self.rows[-1][-1] += data.strip("\n")

    def row(self, first):
        return next(row for row in self.rows if row[0] == first)
