"""Draw docs/images again: ``uv run python tests/support/manual_pictures.py``."""

import contextlib
import shutil
import tempfile

import matplotlib
from manual import PAGES, follow
from places import REAL, ROOT

from bjtbench.reports import write_report
from bjtbench.runner import extract_files, run

IMAGES = ROOT / "docs" / "images"
PICTURES = {
    "gain": "card/plots/gummel-poon_forward_gummel_gain.png",
    "gummel": "first/plots/gummel_gummel.png",
    "saturation": "rehearsal/plots/data_saturation_vc.png",
    "reverse_h21": "h21/plots/reverse-transit-time_h21.png",
    "wafer_map": "wafer/plots/map_BETA_MAX.png",
    "size_law": "corners/plots/model_size_IS.png",
    "hbt_output": "hbt/plots/vbic_forward_output_ic.png",
    "hbt_ft": "hbt/plots/vbic_forward_s_ft.png",
}

if __name__ == "__main__":
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES[1:]:
            if figure := follow(page)[1].get("figure"):
                figure.savefig(IMAGES / "notebook.png", dpi=80)
        write_report(run("reverse_h21", sim="bicmos_npn", out="h21").path)
        write_report(run("forward_gummel", sim="wafer", wafer="demo_wafer", out="wafer").path)
        write_report(extract_files("vbic", [next(REAL.rglob("npn13g2_T03"))], out="hbt").path)
        for name, source in PICTURES.items():
            shutil.copy(source, IMAGES / f"{name}.png")
