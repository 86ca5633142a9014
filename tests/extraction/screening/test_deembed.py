from dataclasses import replace

import numpy as np
import pytest
from places import REAL, needs_real_data
from rf import known, noted, part, real, values, warned

from bjtbench.extraction import ExtractionError, extract
from bjtbench.extraction.screening.deembed import deembed
from bjtbench.measurements import read

METHOD = "reverse-transit-time"
DEVICE, OPEN, SHORT = (known(name) for name in ("reverse_s", "open", "short"))


@needs_real_data
@pytest.mark.parametrize("device", ["T03", "T04"])
def test_matches_the_foundrys_own_deembedding(device):
    dummies = [real(f"ihp*/HBT/*{device}/dummy_{kind}*") for kind in ("open", "short")]
    paths = list(REAL.glob(f"ihp*/HBT/*{device}/spar_*"))
    assert paths
    for network in map(read, paths):
        assert np.abs(deembed(network, *dummies).s - network.extra["S_deemb"]).max() < 1e-3


def test_swapped_dummies_are_refused_by_name():
    with pytest.raises(ExtractionError, match=r"short\.s2p.*cannot be 'open'.*swapped"):
        extract(METHOD, [DEVICE, ("open", SHORT), ("short", OPEN)])
    with pytest.raises(ExtractionError, match=r"short\.s2p cannot be the open dummy"):
        deembed(DEVICE, SHORT, OPEN)


def test_probes_put_on_the_wrong_dummy_are_refused():
    with pytest.raises(ExtractionError, match="swapped"):
        extract(METHOD, [DEVICE, noted(SHORT, notes={"structure": "open"})], pick=True)


@pytest.mark.parametrize(
    "other", [part(OPEN, frequencies=slice(0, 50)), replace(OPEN, frequency=OPEN.frequency * 1.01)]
)
def test_a_dummy_on_another_grid_is_refused_by_name(other):
    with pytest.raises(ExtractionError, match=r"open\.s2p is on another frequency grid"):
        extract(METHOD, [DEVICE, other, SHORT])


def test_of_several_dummies_the_matching_one_is_used_and_rivals_are_refused():
    clean = values(extract(METHOD, [DEVICE, OPEN, SHORT]))
    elsewhere = part(OPEN, frequencies=slice(0, 50))
    assert values(extract(METHOD, [DEVICE, elsewhere, OPEN, OPEN, SHORT])) == clean
    with pytest.raises(ExtractionError, match="several different open dummies"):
        extract(METHOD, [DEVICE, OPEN, replace(OPEN, s=0.95 * OPEN.s), SHORT])


def test_missing_dummies_are_a_warning_unless_the_file_is_deembedded():
    assert warned(extract(METHOD, [DEVICE]), "No open or short dummy")
    assert warned(extract(METHOD, [DEVICE, OPEN]), "No short dummy")
    assert warned(extract(METHOD, [DEVICE, SHORT]), "No open dummy")
    bare = noted(deembed(DEVICE, OPEN, SHORT), notes={"deembedded": "yes"})
    assert not extract(METHOD, [bare]).warnings
    assert values(extract(METHOD, [bare, OPEN, SHORT])) == values(extract(METHOD, [bare]))


def test_a_files_own_deembedded_result_is_used_when_no_dummy_is_given():
    both = replace(DEVICE, extra={"S_deemb": deembed(DEVICE, OPEN, SHORT).s})
    assert values(extract(METHOD, [both])) == values(extract(METHOD, [DEVICE, OPEN, SHORT]))
    assert warned(extract(METHOD, [both]), "own de-embedded S-parameters (S_deemb) are used")
    wrong = replace(DEVICE, extra={"S_deemb": DEVICE.s / 2})
    assert not extract(METHOD, [wrong, OPEN, SHORT]).warnings
