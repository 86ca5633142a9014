from bjtbench.reports.quantities import to_resolution, uncertainty


def test_a_value_far_below_its_uncertainty_is_not_shown_as_zero():
    assert to_resolution(4.1e-15, 1.2e-12, "A") == "4.1 fA"
    assert uncertainty(4.1e-15, 1.2e-12, "A") == "1.2 pA"
