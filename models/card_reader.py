"""Reading a Gummel-Poon ``.model`` statement, ours or a vendor's."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..measurements.errors import DataError, UsageError, suggest
from ..measurements.units import DEFAULT_TEMPERATURE, ZERO_CELSIUS
from .gummel_poon import DEFAULTS
from .spice_text import Statement, Word, spice_number, statements
from .transistor import Transistor

# The names of SPICE2, PSpice, LTspice and HSPICE.
_OTHER_NAMES = {
    **{"VAF": "VA VBF", "VAR": "VB VBR", "IKF": "IK JBF", "IKR": "JBR", "NKF": "NK"},
    **{"BF": "BFM", "BR": "BRM", "ISE": "JLE", "ISC": "JLC", "NE": "NLE", "NC": "NLC"},
    **{"VJE": "PE", "MJE": "ME", "VJC": "PC", "MJC": "MC", "XCJC": "CDIS", "IRB": "JRB IOB"},
    **{"CJS": "CCS CSUB", "VJS": "PS PSUB", "MJS": "MS ESUB", "ITF": "JTF"},
    **{"XTI": "PT", "XTB": "TB", "TNOM": "TREF T_MEASURED"},
}
_ALIASES = {alias: name for name, aliases in _OTHER_NAMES.items() for alias in aliases.split()}
_NO_EFFECT = ("KF", "AF", "VCEO", "ICRATING", "MFG")  # noise, and vendors' labels
_TOLERANCE = re.compile(r"(DEV|LOT)(/.*)?")  # PSpice's, after a value
_TINY = ("IS", "ISE", "ISC", "ISS", "CJE", "CJC", "CJS")  # elsewhere a final A means amperes
_READ = {*DEFAULTS, "TNOM", "LEVEL", "SUBS", "C2", "C4"}
_POLARITIES = {"npn": 1, "pnp": -1, "lpnp": -1}
_LARGEST_FC = 0.9999  # SPICE's own limit


class Entry(NamedTuple):
    """A key's value, if it is a number, and its ``file:line``."""

    value: float | None
    where: str


@dataclass(frozen=True)
class ModelCard:
    """A model, and the keys of its card that the Gummel-Poon equations have no use for."""

    name: str
    where: str
    transistor: Transistor
    labels: Mapping[str, Entry]  # these change no current or charge in any simulator
    unknown: Mapping[str, Entry]
    subcircuit: str | None  # the one that it is part of


class _Model(NamedTuple):
    statement: Statement
    name: str
    kind: str
    parent: str | None  # PSpice's "a kind of"
    body: list[Word]
    subcircuit: str | None


def read_model(
    lines: Iterable[str], source: str, name: str | None = None, preferred: Iterable[str] = ()
) -> ModelCard:
    """Return the bipolar model called `name`; without one, a `preferred` one or the only one."""
    models = list(_bipolar_models(statements(lines, source)))
    model = _choose(models, source, name, preferred)
    entries = _entries(model, models)
    values = {k: e.value for k, e in entries.items() if k in _READ and e.value is not None}
    if values.pop("LEVEL", 1) != 1:
        raise DataError(
            f"{entries['LEVEL'].where}: only the Gummel-Poon model (LEVEL=1) can be read. A dry "
            "run takes any other through a config with 'kind: ngspice'."
        )
    nominal = values.pop("TNOM") + ZERO_CELSIUS if "TNOM" in values else DEFAULT_TEMPERATURE
    if not 50 <= nominal <= 700:
        raise DataError(f"{entries['TNOM'].where}: TNOM is in degC, and this is no chuck's")
    polarity = _POLARITIES[model.kind]
    lateral = values.pop("SUBS", polarity) < 0
    for multiple, leakage in (("C2", "ISE"), ("C4", "ISC")):  # SPICE2 gives these in units of IS
        if multiple in values:
            values.setdefault(leakage, values.pop(multiple) * values.get("IS", DEFAULTS["IS"]))
            entries.setdefault(leakage, entries[multiple])
    for junction in "ECS":  # cards fill in zeros for a junction that they leave out
        if not values.get(f"CJ{junction}") and values.get(f"VJ{junction}") == 0:
            del values[f"VJ{junction}"]
    if "FC" in values:
        values["FC"] = min(values["FC"], _LARGEST_FC)
    for key, value in values.items():
        try:
            Transistor({key: value})
        except UsageError as error:
            raise DataError(f"{entries[key].where}: {error}") from None
    rest = {key: entry for key, entry in entries.items() if key not in _READ}
    labels = {k: entry for k, entry in rest.items() if k in _NO_EFFECT or _TOLERANCE.fullmatch(k)}
    return ModelCard(
        model.name,
        model.statement.where(),
        Transistor(values, polarity, nominal, lateral),
        labels,
        {key: entry for key, entry in rest.items() if key not in labels},
        model.subcircuit,
    )


def _bipolar_models(found: list[Statement]) -> Iterator[_Model]:
    inside: list[str] = []
    kinds: dict[str, str] = {}
    for statement in found:
        words = statement.words()[1:] if statement.keyword in (".model", ".subckt") else []
        if statement.keyword == ".ends":
            inside = inside[:-1]
        elif statement.keyword == ".subckt" and words:
            inside.append(words[0].text)
        elif len(words) >= 2:
            name, parent, rest = words[0].text, None, words[1:]
            if rest[0].text.lower() == "ako:" and rest[1:]:
                parent, rest = rest[1].text.lower(), rest[2:]
            elif rest[0].text.lower().startswith("ako:"):
                parent, rest = rest[0].text[4:].lower(), rest[1:]
            kind = kinds.get(parent or "")
            if rest and rest[0].text.lower() in _POLARITIES:
                kind, rest = rest[0].text.lower(), rest[1:]
            if kind:
                kinds[name.lower()] = kind
                yield _Model(statement, name, kind, parent, rest, inside[-1] if inside else None)


def _choose(
    models: list[_Model], source: str, name: str | None, preferred: Iterable[str]
) -> _Model:
    names = [model.name for model in models]
    if not models:
        raise DataError(f"{source}:1: expected a '.model NAME NPN' or 'PNP', found 0")
    for wanted in [name] if name else preferred:
        if named := [model for model in models if model.name.lower() == wanted.lower()]:
            if len(named) > 1:
                raise named[1].statement.error(f"there is a second model called {wanted:.60}")
            return named[0]
    if name:
        raise DataError(f"{source}:1: no bipolar model is called {name!r}. {suggest(name, names)}")
    if len(models) > 1:
        listed = ", ".join(names[:8]) + (", ..." if names[8:] else "")
        raise models[1].statement.error(
            f"expected one bipolar model, found {len(names)}: {listed:.300}. A dry run chooses "
            f"with '--sim {source}:{names[0]:.60}'."
        )
    return models[0]


def _entries(model: _Model, models: list[_Model]) -> dict[str, Entry]:
    """Return a model's keys, over those of the models that it is a kind of."""
    family = [model]
    while parent := family[-1].parent:
        found = next((m for m in models if m.name.lower() == parent and m not in family), None)
        if found is None:
            raise family[-1].statement.error(f"this file has no other model {parent:.60}")
        family.append(found)
    return {key: entry for member in reversed(family) for key, entry in _own_entries(member)}


def _own_entries(model: _Model) -> Iterator[tuple[str, Entry]]:
    """Yield the keys and values, with or without equals signs between them."""
    words, at = [*model.body, Word("", 0), Word("", 0), Word("", 0)], 0
    while words[at].text:
        word = words[at]
        key = _ALIASES.get(word.text.upper(), word.text.upper())
        if not re.fullmatch(r"[A-Z][\w/]*", key):
            raise model.statement.error(f"expected a parameter's name, not {word.text!r:.30}", word)
        at += 2 if words[at + 1].text == "=" else 1
        text = "" if words[at + 1].text == "=" else words[at].text  # or that is the next key
        value = spice_number(text)
        if value is None and key in _READ:
            raise model.statement.error(f"{key} needs a plain number, not {text!r:.30}", word)
        if value is not None and key in _TINY and re.fullmatch(r"[\d.]+a[af]?", text.lower()):
            value *= 1e-18
        at += bool(text)
        while value is None and words[at].text and words[at + 1].text != "=":  # mfg=On Semi
            if words[at].text.upper() in _READ:
                break
            at += 1
        yield key, Entry(value, model.statement.where(word))
