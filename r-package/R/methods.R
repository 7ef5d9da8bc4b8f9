# What mice::pool needs of pscl's fits.

tidy.zeroinfl <- tidy.hurdle <- tidy.zipbridge_fit <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  estimate <- stats::coef(x)
  std.error <- sqrt(diag(stats::vcov(x)))
  statistic <- estimate / std.error
  table <- data.frame(term = names(estimate), estimate, std.error, statistic,
                      p.value = 2 * stats::pt(-abs(statistic), zb_test_df(x)), row.names = NULL)
  if (!conf.int) return(table)
  reach <- stats::qt((1 + conf.level) / 2, zb_test_df(x)) * table$std.error
  cbind(table, conf.low = table$estimate - reach, conf.high = table$estimate + reach)
}

glance.zeroinfl <- glance.hurdle <- glance.zipbridge_fit <- function(x, ...) {
  clusters <- x[["zipbridge"]]$clusters
  data.frame(logLik = as.numeric(stats::logLik(x)), AIC = as.numeric(stats::AIC(x)),
             df.residual = if (is.null(clusters)) x$df.residual else clusters - 1,
             nobs = attr(stats::logLik(x), "nobs"))
}

# A zipbridge_fit is one of R's own fits, with what its class has no place for in `zipbridge`: the clustered
# `vcov`, with `clusters`, `errors` and sandwich's `bread`; or the number of `parameters` where theta is fixed.

vcov.zipbridge_fit <- function(object, ...) {
  clustered <- object$zipbridge$vcov
  if (!inherits(object, "glm") || is.null(clustered)) return(stats::vcov(zb_plain(object), ...))
  estimate <- stats::coef(object)
  terms <- names(estimate)[!is.na(estimate) | !isFALSE(list(...)$complete)]
  places <- match(terms, rownames(clustered))
  structure(clustered[places, places, drop = FALSE], dimnames = list(terms, terms))
}

summary.zipbridge_fit <- function(object, ...) {
  result <- summary(zb_plain(object), ...)
  if (is.null(object$zipbridge$vcov)) return(result)
  df <- zb_test_df(object)
  retested <- function(table) {
    table[, 3] <- table[, 1] / table[, 2]
    table[, 4] <- 2 * stats::pt(-abs(table[, 3]), df)
    colnames(table)[3:4] <- if (is.finite(df)) c("t value", "Pr(>|t|)") else c("z value", "Pr(>|z|)")
    table
  }
  if (inherits(object, "glm")) {
    result$cov.scaled <- stats::vcov(object, complete = FALSE)
    result$coefficients[, 2] <- sqrt(diag(result$cov.scaled))
    result$coefficients <- retested(result$coefficients)
  } else {
    result$coefficients <- lapply(result$coefficients, retested)
  }
  result
}

logLik.zipbridge_fit <- function(object, ...) {
  value <- stats::logLik(zb_plain(object))
  if (!is.null(object$zipbridge$parameters)) attr(value, "df") <- object$zipbridge$parameters
  value
}

bread.zipbridge_fit <- function(x, ...) if (inherits(x, "glm")) sandwich::bread(zb_plain(x)) else x$zipbridge$bread

zb_plain <- function(fit) {
  if (!inherits(fit, "glm")) {
    fit$vcov[] <- fit$zipbridge$vcov
    fit$n <- as.vector(fit$n)
  }
  class(fit) <- setdiff(class(fit), "zipbridge_fit")
  fit
}

# The jackknife's tests use t quantiles.
zb_test_df <- function(fit) {
  own <- fit[["zipbridge"]]
  if (is.null(own$errors) || own$errors == "sandwich") Inf else own$clusters - 1
}
