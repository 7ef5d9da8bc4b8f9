"""`zb.plots`: the reports' figures. Each function returns a matplotlib Figure, which Jupyter shows."""

from zipbridge.report.plots.answers import comparisons, means, totals
from zipbridge.report.plots.data import counts, missingness, zeros_and_dispersion
from zipbridge.report.plots.models import coefficients, observed_vs_imputed, rootogram, trace
from zipbridge.report.plots.studies import loss_coefficients, recovery, study
from zipbridge.report.plots.tipping import tipping_point

__all__ = [
    "coefficients",
    "comparisons",
    "counts",
    "loss_coefficients",
    "means",
    "missingness",
    "observed_vs_imputed",
    "recovery",
    "rootogram",
    "study",
    "tipping_point",
    "totals",
    "trace",
    "zeros_and_dispersion",
]
