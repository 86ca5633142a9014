"""A method of your own: the Early voltage from one output curve."""

import numpy as np

from bjtbench.extraction import (
    Axis,
    ExtractionError,
    Inputs,
    Method,
    Parameter,
    Plot,
    Result,
    Series,
    Setting,
    polarity,
    register_method,
)
from bjtbench.measurements import Status


def early_voltage(inputs: Inputs) -> Result:
    """Fit IC = IC0 (1 + VCB/VA) in the active region."""
    sweep = inputs.sweep("forward_output")
    sign = polarity(sweep)
    vcb, ic = sign * (sweep["vc"] - sweep["vb"]), sign * sweep["ic"]
    used = (vcb >= inputs.settings.get("vcb_min", 0.0)) & ~sweep.flagged(Status.COMPLIANCE)
    if np.ptp(sweep["vb"]) > 1e-3 or used.sum() < 5:
        raise ExtractionError(f"{sweep.name}: needs five active points at one base voltage")
    (slope, ic0), covariance = np.polyfit(vcb[used], ic[used], 1, cov=True)
    slope_sigma = np.sqrt(covariance[0, 0])
    if slope < 3 * slope_sigma:
        raise ExtractionError(f"{sweep.name}: IC does not rise with VCB above the noise")
    va = ic0 / slope
    series = (
        Series("measured", vcb[used], ic[used]),
        Series("fit", vcb[used], ic0 + slope * vcb[used], kind="fit"),
    )
    plot = Plot("early", "Output curve", Axis("VCB", "V"), Axis("IC", "A"), series)
    return Result({"VA": Parameter(va, va * slope_sigma / slope, "V")}, plots=(plot,))


METHOD = Method(
    name="early-voltage",
    summary="The Early voltage from the slope of one output curve.",
    run=early_voltage,
    required=("forward_output",),
    settings={"vcb_min": Setting("V", "where the line starts", positive=False)},
    parameters={"VA": "V"},
)
register_method(METHOD)
