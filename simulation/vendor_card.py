"""A SPICE ``.model`` card in place of a config."""

import re
from pathlib import Path

from ..measurements.errors import DataError, UsageError, suggest
from ..measurements.text import read_lines
from ..measurements.yaml_file import Document
from ..models.card_reader import ModelCard, read_model
from ..models.gummel_poon import DEFAULTS

_SUFFIXES = (".lib", ".mod", ".model", ".sp", ".spi", ".spice", ".cir", ".bjt", ".inc", ".prm")
_BREAKDOWN = {"BVCBO": "BVCBO", "NBVCBO": "NBVCBO", "BVBE": "BVEBO"}  # LTspice's names, and ours


def split_model_name(reference: str | Path) -> tuple[Path, str | None]:
    """Return the file and the model's name that ``part.lib:Q2N3904`` gives."""
    file, _, name = str(reference).rpartition(":")
    if file and name and not Path(reference).is_file() and Path(file).is_file():
        return Path(file), name
    return Path(reference), None


def is_card(path: Path) -> bool:
    """Return whether a file is SPICE text, by its suffix or else by its content."""
    if path.suffix.lower() in (*_SUFFIXES, ".yaml", ".yml"):
        return path.suffix.lower() in _SUFFIXES
    try:
        return any(re.match(r"\s*\.model\s", line, re.IGNORECASE) for line in read_lines(path))
    except DataError:
        return False


def card_as_config(path: Path, name: str | None) -> tuple[Document, tuple[str, ...]]:
    """Return a config that holds the whole model, and notes on what it leaves out."""
    try:
        card = read_model(read_lines(path), str(path), name, preferred=(path.stem, "DUT"))
    except DataError as error:
        raise UsageError(str(error)) from None
    model = card.transistor
    breakdown = {
        ours: entry.value
        for key, ours in _BREAKDOWN.items()
        if (entry := card.unknown.get(key)) and entry.value and entry.value > 0
    }
    device = {
        "polarity": "npn" if model.polarity > 0 else "pnp",
        "nominal_temperature": model.nominal_temperature,
        "substrate_junction": "base" if model.lateral else "collector",
        "parameters": {**model.parameters, **breakdown},
    }
    data = {"format": 1, "description": f"The model {card.name} of {path.name}.", "device": device}
    return Document(Path(f"{path}:{name}") if name else path, data, {}), _notes(card)


def _notes(card: ModelCard) -> tuple[str, ...]:
    notes = []
    if card.labels:
        keys = ", ".join(card.labels)
        notes.append(f"{card.where}: passed over, as they change no reading: {keys}.")
    unknown = {key: entry for key, entry in card.unknown.items() if key not in _BREAKDOWN}
    for key, entry in unknown.items():
        advice = suggest(key, DEFAULTS)
        notes.append(
            f"{entry.where}: {key:.30} is passed over: the built-in model lacks it. "
            + (advice if advice.startswith("Did you mean") else "'kind: ngspice' may have it.")
        )
    if card.subcircuit:
        notes.append(
            f"{card.where}: only this model is simulated, without the rest of the subcircuit "
            f"{card.subcircuit}. A config with 'kind: ngspice' takes it whole."
        )
    return tuple(notes)
