import numpy as np
import pytest

import zipbridge as zb


def drawn(figure):
    """Each interval's two ends, whichever way the bars run."""
    bars = np.concatenate([lines.get_segments() for lines in figure.axes[0].collections])
    return bars[:, :, int(np.ptp(bars[0, :, 1]) > 0)]


def test_the_plots_draw_the_tables_intervals(panel):
    draws = zb.multiple_impute("y ~ treatment + time | 1", panel, subject="subject", time="time", m=2)
    fit = draws.fit(errors="sandwich")
    for plot, table in (
        (zb.plots.means, fit.means(["treatment", "time"])),
        (zb.plots.comparisons, fit.compare("treatment")),
        (zb.plots.totals, draws.totals("time")),
    ):
        np.testing.assert_allclose(drawn(plot(table)), table[["conf_low", "conf_high"]])
    assert zb.plots.comparisons(fit.compare("treatment", by="time")).axes[0].get_yscale() == "log"
    assert zb.plots.comparisons(fit.compare("treatment", scale="difference")).axes[0].get_xscale() == "linear"
    with pytest.raises(zb.DataError, match="means"):
        zb.plots.means(fit)
