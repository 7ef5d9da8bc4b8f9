"""A fault on the way to the first page shows in R's verdict there. tests/r/test_analysis.py plants each kind."""

import zipbridge as zb
from zipbridge.model.answers import evidence


def test_a_fault_in_the_pooling_is_on_the_first_page(report, r, monkeypatch):
    rubin = evidence.rubin

    def too_sure(*given, **more):
        pooled = rubin(*given, **more)
        return pooled._replace(std_error=0.98 * pooled.std_error)

    monkeypatch.setattr(evidence, "rubin", too_sure)
    data = zb.simulate_panel(n=5, times=2, pi=0.2, loss=0.15, seed=2)
    assert "R's verdict: R disagrees" in report(data, "y ~ treatment | 0", "--compare", "treatment", "--m", 2).first
