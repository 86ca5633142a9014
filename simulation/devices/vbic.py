"""A VBIC transistor: self-heating, quasi-saturation, avalanche and a substrate transistor."""

from collections.abc import Mapping
from typing import ClassVar

from ...measurements.units import DEFAULT_TEMPERATURE
from ...measurements.yaml_file import Kelvin
from ...models.elements import Part
from ...models.vbic.card import UNITS, Vbic
from ...models.vbic.element import VbicElement
from .device import Device
from .sizes import Laws, by_name


class VbicDevice(Device):
    """The equations are those that ``extract vbic`` fits."""

    CARDS: ClassVar[Mapping[str, Mapping[str, str]]] = {"parameters": UNITS}
    # The perimeter's shares are those of the Gummel-Poon kinds.
    SCALING: ClassVar[Laws] = by_name(
        {
            "IS": lambda s: s.mixed(0.1),
            "IBEI CJE": lambda s: s.mixed(0.25),
            "IBEN": lambda s: s.mixed(0.8),
            "IBCI IBCN IBEIP IBENP IBCIP IBCNP ISP IKP CJEP CJCP CCSO CSUB": lambda s: s.mixed(0.5),
            "IKF IKR ITF CJC QCO CTH": lambda s: s.area,
            "CBEO CBCO": lambda s: s.perimeter,
            "RE RCI": lambda s: 1 / s.area,
            "RCX RBP RS RTH": lambda s: 1 / s.mixed(0.5),
            "RBX": lambda s: 1 / s.length,
            "RBI": lambda s: s.width / s.length,
        }
    )

    nominal_temperature: Kelvin = DEFAULT_TEMPERATURE

    @classmethod
    def check_parameter(cls, name: str, value: float) -> None:
        Vbic({name: value})

    def netlist(self, temperature: float) -> list[Part]:
        model = Vbic(self.parameters, self.sign, self.nominal_temperature)
        return [VbicElement(("collector", "base", "emitter", "substrate"), model, temperature)]
