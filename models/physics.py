"""Physical constants."""

BOLTZMANN = 1.380649e-23  # J/K
CHARGE = 1.602176634e-19  # C


def thermal_voltage(temperature: float) -> float:
    """Return kT/q in volts for a temperature in kelvin."""
    return BOLTZMANN * temperature / CHARGE
