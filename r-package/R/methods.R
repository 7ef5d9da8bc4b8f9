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
  data.frame(logLik = as.numeric(stats::logLik(x)), AIC = as.numeric(stats::AIC(x)),
             df.residual = stats::df.residual(x),
             nobs = attr(stats::logLik(x), "nobs"))
}

# A zipbridge_fit is one of R's own fits, with what its class has no place for in `zipbridge`: the clustered
# `vcov`, with `clusters`, `errors` and sandwich's `bread`; or the number of `parameters` where theta is fixed.
# Each row's cluster is in the attribute `cluster`, where sandwich::vcovCL looks for it.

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
  if (!zb_is_clustered(object)) return(result)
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

# mice pools on these degrees of freedom.
df.residual.zipbridge_fit <- function(object, ...) {
  if (zb_is_clustered(object)) object$zipbridge$clusters - 1 else object$df.residual
}

confint.zipbridge_fit <- function(object, parm, level = 0.95, ...) {
  if (!zb_is_clustered(object)) return(stats::confint(zb_plain(object), parm, level, ...))
  table <- tidy.zipbridge_fit(object, conf.int = TRUE, conf.level = level)
  ends <- paste(format(50 + c(-50, 50) * level, trim = TRUE, digits = 3), "%")
  limits <- matrix(c(table$conf.low, table$conf.high), ncol = 2, dimnames = list(table$term, ends))
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

predict.zipbridge_fit <- function(object, newdata = NULL, ..., se.fit = FALSE) {
  plain <- zb_plain(object)
  predicted <- function(...) if (is.null(newdata)) stats::predict(plain, ...) else stats::predict(plain, newdata, ...)
  if (!se.fit) return(predicted(...))
  if (!inherits(object, "glm")) stop("pscl's predictions have no errors. emmeans::emmeans() gives means with clustered ones")
  result <- predicted(..., se.fit = TRUE)
  if (!zb_is_clustered(object)) return(result)
  if (is.matrix(result$fit)) stop('type = "terms" has no clustered errors. Ask for "link" or "response"')
  covariance <- stats::vcov(object, complete = FALSE)
  columns <- zb_columns_at(plain, newdata)[names(result$fit), colnames(covariance), drop = FALSE]
  variance <- function(covariance) rowSums(columns %*% covariance * columns)
  # On either scale the error is proportional to that of the linear predictor.
  ratio <- sqrt(variance(covariance) / variance(stats::vcov(plain, complete = FALSE)))
  result$se.fit <- ifelse(result$se.fit == 0, 0, result$se.fit * ratio)
  result
}

zb_columns_at <- function(fit, newdata) {
  if (is.null(newdata)) return(stats::naresid(fit$na.action, stats::model.matrix(fit)))
  terms <- stats::delete.response(stats::terms(fit))
  frame <- stats::model.frame(terms, newdata, na.action = stats::na.pass, xlev = fit$xlevels)
  stats::model.matrix(terms, frame, contrasts.arg = fit$contrasts)
}

update.zipbridge_fit <- function(object, formula., ..., cluster = NULL, evaluate = TRUE) {
  asked <- match.call()
  asked[[1]] <- quote(stats::update)
  asked$cluster <- NULL
  asked[c("object", "evaluate")] <- list(zb_plain(object), FALSE)
  refit <- eval(asked, parent.frame())
  if (!is.null(cluster)) {
    refit <- as.call(c(clustered, refit, list(cluster), object$zipbridge$errors))
  } else if (zb_is_clustered(object)) {
    if ("data" %in% names(asked)) stop("other data need their own clusters. Give update() `cluster` too")
    refit <- as.call(list(zb_clustered_like, refit, object))
  }
  if (evaluate) eval(refit, parent.frame()) else refit
}

anova.zipbridge_fit <- drop1.zipbridge_fit <- function(object, ...) {
  if (zb_is_clustered(object)) {
    warning("likelihood ratios take the rows as independent. For a clustered test use lmtest::waldtest()", call. = FALSE)
  }
  NextMethod()
}

# These two would use the normal distribution, however few the clusters.
coeftest.zipbridge_fit <- function(x, vcov. = NULL, df = zb_test_df(x), ...) NextMethod(df = df)

emm_basis.zipbridge_fit <- function(object, trms, xlev, grid, ...) {
  basis <- if (inherits(object, "glm") && !"vcov." %in% names(list(...))) {
    emmeans::emm_basis(zb_plain(object), trms, xlev, grid, vcov. = stats::vcov(object, complete = FALSE), ...)
  } else {
    emmeans::emm_basis(zb_plain(object), trms, xlev, grid, ...)
  }
  basis$dfargs <- list(df = zb_test_df(object))
  basis$dffun <- function(k, dfargs) dfargs$df
  basis
}

# mice plots a chain for each imputation. These imputations follow one another on one chain, so they are its trace.
plot.zipbridge_mids <- function(x, ...) {
  drawn <- Filter(function(values) nrow(values) > 0 && is.numeric(values[[1]]), x$imp)
  if (!length(drawn)) stop("nothing was imputed, so there is nothing to plot")
  before <- graphics::par(mfrow = c(min(length(drawn), 3), 1))
  on.exit(graphics::par(before))
  means <- lapply(drawn, vapply, function(values) mean(as.numeric(unclass(values))), 0)
  for (name in names(means)) plot(means[[name]], type = "b", xlab = "Imputation", ylab = "Mean imputed", main = name, ...)
  invisible(means)
}

# mice.mids() looks for a function of this name.
mice.impute.zipbridge <- function(...) {
  stop("mice cannot continue zipbridge's imputations, which come from a joint model. ",
       "Draw them again with a larger `m` or `spacing`", call. = FALSE)
}

bread.zipbridge_fit <- function(x, ...) if (inherits(x, "glm")) sandwich::bread(zb_plain(x)) else x$zipbridge$bread

zb_is_clustered <- function(fit) !is.null(fit[["zipbridge"]]$vcov)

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
