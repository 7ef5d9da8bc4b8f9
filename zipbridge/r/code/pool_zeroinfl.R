# Lets mice pool zeroinfl and hurdle fits, and gives a fit zipbridge's clustered errors.
# Part of zipbridge; MIT licence.
#
#   source("pool_zeroinfl.R")
#   imp <- readRDS("mids.rds")
#   summary(mice::pool(with(imp, pscl::zeroinfl(y ~ treatment))))
#   summary(mice::pool(with(imp, clustered(pscl::zeroinfl(y ~ treatment), subject, "jackknife"))))

# Gives a zeroinfl, hurdle, glm or glm.nb fit errors clustered by subject, as zipbridge's pooled fits have.
# `errors` is "sandwich", "jackknife", or "linearised" for a jackknife without refits. `cluster` has a value for
# each row that was fitted.
clustered <- function(fit, cluster, errors = c("sandwich", "jackknife", "linearised")) {
  errors <- match.arg(errors)
  if (length(cluster) != length(fit$y)) stop("`cluster` needs a value for each of the ", length(fit$y), " rows of the fit")
  filled <- function(values, otherwise) if (is.null(values)) rep(otherwise, length(fit$y)) else as.vector(values)
  if (inherits(fit, "glm")) {
    law <- fit$family$family
    family <- if (inherits(fit, "negbin")) "negbin" else switch(law, poisson = law, "Negative Binomial(1)" = "geometric", NA)
    if (is.na(family) || fit$family$link != "log") stop("the glm must be a Poisson, geometric or glm.nb fit with the log link")
    estimate <- list(count = na.omit(coef(fit)), zero = numeric())
    model <- list(X = model.matrix(fit)[, !is.na(coef(fit)), drop = FALSE], Z = matrix(0, length(fit$y), 0), zeros = "none",
                  count_offset = filled(fit$offset, 0), zero_offset = filled(NULL, 0), weights = filled(fit$prior.weights, 1))
  } else {
    if (!identical(fit$link, "logit")) stop("the zero part must have the logit link")
    family <- fit$dist[[1]]
    estimate <- fit$coefficients
    model <- list(X = model.matrix(fit, "count"), Z = model.matrix(fit, "zero"), weights = filled(fit$weights, 1),
                  count_offset = filled(fit$offset$count, 0), zero_offset = filled(fit$offset$zero, 0),
                  zeros = if (inherits(fit, "hurdle")) "hurdle" else "inflated")
  }
  estimate$theta <- switch(family, poisson = Inf, geometric = 1, negbin = fit$theta[[1]])
  model <- c(model, list(y = as.vector(fit$y), family = family))
  covariance <- zb_covariance(estimate, model, cluster, errors)
  dimnames(covariance) <- rep(list(names(na.omit(coef(fit)))), 2)
  fit$zipbridge <- list(vcov = covariance, bread = if (!inherits(fit, "glm")) fit$vcov * fit$n,
                        clusters = length(unique(cluster)), errors = errors)
  class(fit) <- c("zipbridge_fit", class(fit))
  fit
}

# mice::as.mids for column names with spaces or quotes, which mice would paste into formulas.
as_mids <- function(long) {
  own <- setdiff(names(long), c(".imp", ".id"))
  names(long)[match(own, names(long))] <- paste0("v", seq_along(own))
  imp <- mice::as.mids(long)
  names(imp$data) <- names(imp$imp) <- colnames(imp$where) <- own
  imp
}
