"""The HP8753's hardware: source, test set errors, receiver noise and array formats."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....measurements.types import Complexes, Floats
from ...fixture import Fixture

PARAMETERS = {"S11": (0, 0), "S21": (1, 0), "S12": (0, 1), "S22": (1, 1)}  # in OUTPRAW's order

TEST_SET_LOSS = 13.0  # dB, in an 85046A or 85047A
_NOISE_FLOOR = -125.0  # dBm in one hertz; an estimate
_SOURCE_OFF = -110.0  # dBm
_COMPRESSION_POWER = 0.0  # dBm at which the gain has halved: a caricature, to make it visible
_ATTENUATOR_MISMATCH = 1.02  # of a power range that was not the calibrated one


@dataclass(frozen=True)
class Stimulus:
    """The frequencies of a sweep. Changing any of this drops a calibration."""

    start: float
    stop: float
    points: int = 201
    log: bool = False

    @cached_property
    def frequency(self) -> Floats:
        """Each point's frequency, to the synthesizer's hertz."""
        spaced = np.geomspace if self.log else np.linspace
        return np.round(spaced(self.start, self.stop, self.points))


@dataclass(frozen=True)
class Source:
    """The power `setting` is the source's with an `external` test set, else the port's."""

    external: bool
    setting: float
    attenuation: float = 0.0
    locked: bool = False
    loss: float = TEST_SET_LOSS

    @property
    def at_port(self) -> float:
        """The power at the test port in dBm."""
        return self.setting - (self.attenuation + self.loss) * self.external

    def set_to(self, setting: float) -> "Source":
        """Return the source after ``POWE``, which clips without an error."""
        if self.external:
            return replace(self, setting=min(max(setting, -5.0), 20.0))
        attenuation = self.attenuation
        if not self.locked and not -15 <= setting + attenuation <= 10:
            attenuation = 10.0 * min(max(math.ceil((-15 - setting) / 10), 0), 7)
        setting = min(max(setting, -15 - attenuation), 10 - attenuation)
        return replace(self, setting=setting, attenuation=attenuation)

    def giving(self, power: float) -> "Source":
        """Return the source as an operator would set it for a power at the port."""
        if not self.external:
            return replace(self, locked=False).set_to(power)
        attenuation = 10.0 * min(max(math.ceil((-5 - self.loss - power) / 10), 0), 7)
        return replace(self, attenuation=attenuation).set_to(power + attenuation + self.loss)


def error_terms(frequency: Floats) -> list[Complexes]:
    """Return the twelve terms, in the instrument's order, of a metre or two of lossy cable."""

    def term(size: float, delay: float) -> Complexes:
        exponent = -0.2 * np.sqrt(frequency / 1e9) - 2j * np.pi * frequency * delay
        return (size * np.exp(exponent)).astype(complex)

    forward = [(0.03, 1e-9), (0.1, 2e-9), (0.85, 10e-9), (0.0, 0.0), (0.08, 3e-9), (0.6, 11e-9)]
    reverse = [(0.04, 2e-9), (0.09, 3e-9), (0.8, 12e-9), (0.0, 0.0), (0.07, 2e-9), (0.62, 11e-9)]
    return [term(*values) for values in forward + reverse]


def _uncorrected(s: Complexes, frequency: Floats) -> Complexes:
    terms, raw = error_terms(frequency), np.empty_like(s)
    determinant = np.linalg.det(s)
    for near, far in ((0, 1), (1, 0)):
        directivity, source, reflection, leak, load, transmission = terms[6 * near : 6 * near + 6]
        loop = 1 - source * s[:, near, near] - load * s[:, far, far] + source * load * determinant
        raw[:, near, near] = (
            directivity + reflection * (s[:, near, near] - load * determinant) / loop
        )
        raw[:, far, near] = leak + transmission * s[:, far, near] / loop
    return raw


def measure(
    fixture: Fixture, frequency: Floats, power: float | None, bandwidth: float, stepped: bool
) -> tuple[Complexes, Complexes]:
    """Return raw and corrected S. `stepped` says that the attenuator moved since calibration."""
    s = fixture.scattering(frequency) * (power is not None)
    power = _SOURCE_OFF if power is None else power
    active = s[:, 1, 0] - s[:, 0, 1]  # nothing, in a passive structure
    s[:, 1, 0] -= active * (1 - 1 / (1 + 10 ** ((power - _COMPRESSION_POWER) / 10)))
    sigma = np.full(s.shape, math.sqrt(bandwidth / 2 * 10 ** ((_NOISE_FLOOR - power) / 10)))
    s += fixture.noise(sigma) + 1j * fixture.noise(sigma)
    return _uncorrected(s, frequency), s * (_ATTENUATOR_MISMATCH if stepped else 1.0)


def formatted(trace: Complexes, display: str) -> Complexes:
    """Return what the screen shows. In a scalar format the imaginary part is filler."""
    scalars = {
        "LOGM": 20 * np.log10(np.abs(trace) + 1e-30),
        "PHAS": np.angle(trace, deg=True),
        "LINM": np.abs(trace),
        "REAL": trace.real,
        "IMAG": trace.imag,
    }
    return scalars.get(display, trace) + 0j


def text(value: float) -> str:
    """Return a number in 24 characters."""
    return f"{value:24.15E}"


def encode(trace: Complexes, form: str) -> bytes:
    """Return an array in one of the five formats. No line feed follows a binary block."""
    if form == "FORM4":
        return "".join(f"{text(z.real)},{text(z.imag)}\n" for z in trace.tolist()).encode()
    if form == "FORM1":
        exponent = np.frexp(np.maximum(np.abs(trace.real), np.abs(trace.imag)))[1]
        words = np.zeros(len(trace), dtype=">i2, >i2, i1, i1")
        for field, part in (("f0", trace.imag), ("f1", trace.real)):
            words[field] = np.clip(np.round(np.ldexp(part, 15 - exponent)), -32767, 32767)
        words["f3"] = exponent
        payload = words.tobytes()
    else:
        payload = trace.astype({"FORM2": ">c8", "FORM3": ">c16", "FORM5": "<c8"}[form]).tobytes()
    return b"#A" + len(payload).to_bytes(2, "little" if form == "FORM5" else "big") + payload
