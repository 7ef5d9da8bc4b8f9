# The mixed and GEE steps in R, from the functions with which R checks them. For each time glmmTMB or pscl is given
# one start, where zipbridge tries several. `x` is a record's panel.

fit_step <- function(model, steps, previous = NULL) {
  known <- zb_rows(model, !is.na(model$y))
  if (steps == "mixed") {
    fit <- if (is.null(previous)) zb_glmmtmb_step(model, TRUE) else modifyList(previous, list(sd = max(previous$sd, 0.2)))
    if (is.character(fit)) fit <- c(zb_fit(known, model$family)[c("count", "zero", "theta")], sd = 0.2)
    fit <- zb_ascend(fit, model)
    return(list(fit = fit, present = zb_given_past(fit, model)$present))
  }
  plain <- zb_fit(known, model$family, previous)[c("count", "zero", "theta")]
  held <- NULL
  fit <- zb_solve_step(plain, model)
  if (!fit$converged) {
    held <- zb_step_equations(plain, model)$correlations
    fit <- zb_solve_step(plain, model, held)
  }
  if (!fit$converged) return(list(fit = plain, present = zb_rows(model, seq_len(model$n))))
  list(fit = fit, present = zb_step_equations(fit, model, held)$present)
}

fill_time <- function(model, options) {
  if (is.null(model$X)) return(0)
  if (is.null(model$lags)) return(zb_step2(model, zb_step1(model, options)$fit, options)$values)
  missing <- which(is.na(model$y))
  found <- fit_step(c(model, truncated = TRUE), options$steps)
  tried <- list()
  repeat {
    values <- zb_bartlett(found$fit, zb_rows(found$present, missing), options)
    if (any(vapply(tried, identical, TRUE, values))) return(tried[[length(tried)]])
    tried <- c(tried, list(values))
    model$y[missing] <- values
    found <- fit_step(c(model, truncated = FALSE), options$steps, found$fit)
  }
}

design <- zb_panel_design(x)
completed <- x$y
for (t in which(colSums(is.na(x$y)) > 0)) {
  model <- zb_time_model(x$y, x$rows, design, t, NULL)
  model <- zb_with_earlier(model, x$y, completed, x$rows, design, t, zb_earlier_times(completed, t))
  completed[is.na(x$y[, t]), t] <- suppressWarnings(fill_time(model, x$options))
}
completed
