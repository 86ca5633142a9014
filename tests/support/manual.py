"""Running the commands and samples of a page of the manual."""

import re
import shlex
import shutil
import textwrap
from pathlib import Path

from places import DATA, ROOT
from typer.testing import CliRunner

from bjtbench.cli.commands import app
from bjtbench.models.ngspice import find_ngspice

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs" / "recipes").glob("*.md"))]
_BLOCK = re.compile(r"^( *)```(\w+)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)


def follow(page):
    """Do in the present folder what a page says. Return the commands that ran, and Python's names.

    A YAML or SPICE sample is saved under the name in its first line, and a `text` sample must be
    what the command before it printed.
    """
    for folder in ("known-answers/npn", "field/unnamed-sweep"):
        shutil.copytree(DATA / folder, Path("tests/data", folder), dirs_exist_ok=True)
    ran, names, printed = [], {}, ""
    for _, language, sample in _BLOCK.findall(page.read_text(encoding="utf-8")):
        sample = textwrap.dedent(sample)
        if language == "sh":
            for line in sample.replace("\\\n", " ").splitlines():
                printed = _command(line) or printed
                ran.append(line)
        elif language == "python":
            exec(sample, names)
            ran.append(sample)
        elif language == "text":
            assert " ".join(sample.split()) in " ".join(printed.split()), printed
        else:
            Path(sample.split()[1]).write_text(sample, encoding="utf-8")
    return ran, names


def _command(line):
    program, *arguments = shlex.split(line.removeprefix("uv run "), comments=True)
    if program == "pytest" or (arguments[0] == "verify" and not find_ngspice()):
        return ""
    assert program == "bjtbench"
    assert "--station" not in arguments or "--sim" in arguments  # no test opens a real bus
    done = CliRunner().invoke(app, arguments, env={"COLUMNS": "100"})
    assert done.exit_code == 0, f"{line}\n{done.output}"
    return done.stdout
