# Lets mice pool zeroinfl fits. Part of zipbridge; MIT licence.
#
#   source("pool_zeroinfl.R")
#   imp <- mice::as.mids(readRDS("imputations.rds"))
#   summary(mice::pool(with(imp, pscl::zeroinfl(y ~ treatment))))
#   summary(mice::pool(with(imp, clustered(pscl::zeroinfl(y ~ treatment), subject))))

# Gives a fit errors clustered by subject, as zipbridge's pooled fits have. Needs sandwich.
clustered <- function(fit, cluster) {
  fit$vcov[] <- sandwich::vcovCL(fit, cluster = match(cluster, unique(cluster)))
  fit$df.residual <- length(unique(cluster)) - 1
  fit
}

tidy.zeroinfl <- function(x, ...) {
  estimate <- coef(x)
  std.error <- sqrt(diag(vcov(x)))
  statistic <- estimate / std.error
  data.frame(term = names(estimate), estimate, std.error, statistic, p.value = 2 * pnorm(-abs(statistic)),
             row.names = NULL)
}

glance.zeroinfl <- function(x, ...) {
  data.frame(logLik = as.numeric(logLik(x)), AIC = AIC(x), df.residual = x$df.residual, nobs = x$n)
}

registerS3method("tidy", "zeroinfl", tidy.zeroinfl, envir = asNamespace("generics"))
registerS3method("glance", "zeroinfl", glance.zeroinfl, envir = asNamespace("generics"))

# mice::as.mids for column names with spaces or quotes, which mice would paste into formulas.
as_mids <- function(long) {
  own <- setdiff(names(long), c(".imp", ".id"))
  names(long)[match(own, names(long))] <- paste0("v", seq_along(own))
  imp <- mice::as.mids(long)
  names(imp$data) <- names(imp$imp) <- colnames(imp$where) <- own
  imp
}
