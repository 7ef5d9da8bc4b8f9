"""Draws missing covariates given the observed counts, so that they agree with the count model.

`gaps` finds what each covariate lacks, `latent` models it given the other covariates, `counts` models the counts given
all of them, and `chain` draws from the product of the two. docs/covariate-model.md describes the method.
"""

from zipbridge.imputation.covariates.complete import draw_covariates, fill_covariates

__all__ = ["draw_covariates", "fill_covariates"]
