# ---- The checks of mixed and GEE steps, of proportions, and of a step with no zero part -----------
#
# R first recomputes all that follows from zipbridge's coefficients, and then finds the coefficients for itself.

zb_check_other_steps <- function(model, ours, imputed, options) {
  missing <- is.na(model$y)
  model$truncated <- options$support == "paper" && model$family != "beta" && any(missing)
  completed <- modifyList(model, list(y = replace(model$y, missing, imputed), truncated = FALSE))
  rows <- present <- list()
  for (step in 1:2) {
    label <- paste("step", step)
    claimed <- ours[[paste0("step", step)]]
    if (!zb_fits_design(claimed, model)) return(list(zb_columns_differ(label, claimed, model)))
    fit <- c(claimed[c("count", "zero", "theta")], list(sd = claimed$dependence$sd_subject)[options$steps == "mixed" && !is.null(model$lags)])
    kind <- if (is.na(claimed$loglik)) zb_check_equations else zb_check_maximum
    checked <- kind(claimed, fit, if (step == 1) model else completed, if (step == 1) ours)
    if (is.null(checked)) return(list(zb_unchecked("steps 1 and 2", "the table or its counts are too large for R's integral")))
    present[[step]] <- zb_present_rates(fit, checked$present)
    shown <- seq_along(claimed$pi)
    found <- c(checked$rows, list(
      zb_compare_predictors(claimed, model),
      zb_compare("pi and lambda at zipbridge's estimate", c(claimed$pi, claimed$lambda), unlist(present[[step]][shown, ]), "loglik")
    ))
    rows <- c(rows, lapply(Filter(Negate(is.null), found), function(row) modifyList(row, list(quantity = paste0(label, ": ", row$quantity)))))
  }
  if (ours$cycled) return(c(rows, list(zb_unchecked("imputations", "step 2 cycled, so no fit implies them"))))
  gaps <- lapply(present, `[`, which(missing), )
  own <- if (model$family == "beta") ifelse(gaps[[2]]$pi >= options$threshold - 1e-6, 0, pmin(gaps[[1]]$lambda, model$cap))
         else zb_rule(gaps[[2]], model$cap, options)
  c(rows, list(zb_compare("imputations", imputed, own, if (model$family == "beta") "loglik" else "exact", "R's rule at zipbridge's estimate")))
}

zb_present_rates <- function(fit, present) {
  at <- zb_predictors(fit, present)
  data.frame(pi = plogis(at$zeta), lambda = if (present$family == "beta") plogis(at$eta) else exp(pmin(at$eta, 150)))
}

# ---- A maximum of the likelihood ----

# `stage` is given in step 1, whose weights it has. Returns the rows, and the present's with what the past carries.
zb_check_maximum <- function(ours, fit, model, stage) {
  found <- zb_posterior(fit, model)
  past <- zb_given_past(fit, model)
  if (is.null(found) || is.null(past)) return(NULL)
  rows <- list()
  loglik <- found$loglik
  if (!is.null(stage) && anyNA(model$y)) {
    weighed <- zb_weigh(fit, model, past, stage)
    rows <- weighed$rows
    if (model$truncated) loglik <- loglik + sum(weighed$weights * log(pmax(weighed$weights, 1e-300)))
  }
  rows$loglik <- zb_compare("log-likelihood at zipbridge's estimate", ours$loglik, loglik, 1e-6 * max(1, length(model$y) / 10))
  correlations <- unlist(ours$dependence[startsWith(as.character(names(ours$dependence)), "correlation")])
  rows$correlations <- zb_compare("working correlations", correlations, 0 * correlations, "exact", "0 by rule")
  restarted <- zb_ascend(fit, model)
  rows$restart <- zb_compare("log-likelihood, restarted", found$value, restarted$value, "separated",
                             "Newton's method in R, from zipbridge's estimate")
  list(rows = c(rows, zb_compare_own_maximum(ours, fit, model, found$value)), present = past$present)
}

zb_compare_own_maximum <- function(ours, fit, model, value) {
  start <- zb_glmmtmb_step(model, !is.null(fit$sd))
  if (is.character(start)) return(list(zb_unchecked("glmmTMB's fit", start)))
  without_gaps <- modifyList(model, list(truncated = FALSE))
  own <- first <- zb_ascend(start, without_gaps)
  if (model$truncated) own <- zb_ascend(first, model)
  if (max(first$nodes, own$nodes) > zb_most_nodes && own$value < value) {
    return(list(zb_unchecked("glmmTMB's fit", "R's integral is too slow to finish it")))
  }
  likelihood <- zb_compare("log-likelihood", value, own$value, "separated", "glmmTMB's fit, finished on R's own likelihood")
  otherwise <- if (likelihood$verdict == AGREES) UNCHECKED else if (value > own$value) HIGHER else DISAGREES
  reason <- "the two fits are equally likely, so the data cannot choose"
  if (otherwise == DISAGREES && model$truncated && zb_ascend(fit, without_gaps)$value > first$value - likelihood$tolerance) {
    otherwise <- UNCHECKED
    reason <- "R's fit is no higher on the observed cells, which leave a missing cell's law open"
  }
  if (otherwise == UNCHECKED && all(ours$identified) && ours$theta_identified) otherwise <- DISAGREES
  zb_judged(c(list(likelihood), zb_compare_estimates(ours, fit, own, model)), otherwise, reason)
}

# Each subject's intercept given its earlier rows, and the present's rows with its mean added.
zb_given_past <- function(fit, model) {
  if (is.null(fit$sd)) return(list(present = model, shifts = 0, chances = matrix(1, length(model$y))))
  present <- zb_rows(model, seq_len(model$n))
  model$y[seq_len(model$n)] <- NA
  found <- zb_posterior(fit, modifyList(model, list(truncated = FALSE)), reach = 12)
  if (is.null(found)) return(NULL)
  present$count_offset <- present$count_offset + drop(found$chances %*% found$shifts)
  c(found[c("shifts", "chances")], list(present = present))
}

# The candidates' probabilities, averaged over the `chances` of the `shifts` in eta.
zb_weigh <- function(fit, model, past, stage) {
  missing <- which(is.na(model$y))
  candidates <- if (isTRUE(model$truncated)) 0:model$K else seq_len(ncol(stage$weights)) - 1
  widths <- 1
  rows <- list()
  if (model$family == "beta") {  # 0, the nodes of the tanh-sinh rule up to where censoring begins, and 1
    t <- seq(-6, 3, length.out = ncol(stage$weights) - 2)
    nodes <- model$ceilings * plogis(pi * sinh(t))
    candidates <- c(0, nodes, 1)
    widths <- c(1, (t[2] - t[1]) * pi * cosh(t) * nodes * plogis(-pi * sinh(t)), 1)
    rows$candidates <- zb_compare("candidates", stage$candidates, candidates, 1e-9 * candidates)
  }
  at <- zb_predictors(fit, zb_rows(model, missing))
  eta <- outer(at$eta, past$shifts, "+")
  weights <- vapply(candidates, function(candidate) {
    rowSums(past$chances[missing, , drop = FALSE] * exp(zb_cell_values(candidate + 0 * missing, eta, at$zeta, fit$theta, model)))
  }, at$eta)
  weights <- sweep(matrix(weights, length(missing)), 2, widths, "*")
  list(weights = weights, rows = c(rows, list(zb_compare_weights(stage$weights, weights, "loglik"))))
}

# ---- A root of the estimating equations ----

zb_check_equations <- function(ours, fit, model, stage) {
  rows <- list()
  held <- NULL
  if (!is.null(ours$held_from)) {
    plain <- zb_stepped(fit, model, ours$held_from - zb_packed(fit, model))
    rows$plain <- zb_compare("log-likelihood of the fit that gave the correlations", zb_posterior(plain, model)$value,
                             zb_ascend(plain, model)$value, "separated", "Newton's method in R, from zipbridge's estimate")
    held <- zb_step_equations(plain, model)$correlations
  }
  found <- zb_step_equations(fit, model, held)
  rows$correlations <- zb_compare("working correlations", unlist(ours$dependence), found$correlations, "arithmetic")
  if (!is.null(stage) && anyNA(model$y)) rows <- c(rows, zb_weigh(fit, found$present, zb_given_past(fit, found$present), stage)$rows)
  solved <- zb_compare_estimates(ours, fit, zb_solve_step(fit, model, held), model, "R solved the equations from zipbridge's estimate")
  list(rows = c(rows, zb_judged(solved, DISAGREES), zb_compare_own_root(ours, fit, model, held)), present = found$present)
}

# With no zero part geepack has these equations, but for the candidates. Otherwise R solves them from its own fit.
zb_compare_own_root <- function(ours, fit, model, held) {
  if (!all(ours$identified) || !ours$theta_identified) {
    return(list(zb_unchecked("R's own root", "R tested zipbridge's root and sought none of its own, since some coefficients lie at infinity")))
  }
  by_geepack <- !ncol(model$Z) && model$family == "poisson" && !model$truncated && is.null(held) &&
    abs(ours$dependence$correlation_count) < 0.999 && requireNamespace("geepack", quietly = TRUE)
  known <- which(model$weights > 0 & !is.na(model$y))
  own <- start <- if (by_geepack) zb_geepack_step(model, known) else zb_peer_fit(zb_rows(model, known))
  if (is.list(own) && !by_geepack) own <- zb_solve_step(own[c("count", "zero", "theta")], model, held)
  if (!is.list(own)) return(list(zb_unchecked("R's own root", own)))
  if (!own$converged) return(list(zb_unchecked("R's own root", "R found none from its own start")))
  note <- if (by_geepack) "geepack's fit" else "R solved the equations from its own start"
  rows <- zb_compare_estimates(ours, fit, own, model, note)
  # Each maximum of the likelihood may have its own root, and the highest is the one to start from.
  if (!by_geepack && any(vapply(rows, `[[`, "", "verdict") == DISAGREES)) {
    gain <- zb_ascend(fit, zb_rows(modifyList(model, list(truncated = FALSE)), known))$value - zb_loglik(start, zb_rows(model, known))
    if (gain > zb_tolerance[["separated"]]) rows <- zb_judged(rows, HIGHER)
  }
  lapply(rows, function(row) modifyList(row, list(quantity = paste0(row$quantity, ", from R's start"))))
}

zb_geepack_step <- function(model, known) {
  subjects <- (known - 1) %% model$n
  waves <- as.integer(max(model$lags) + 1 - model$lags[(known - 1) %/% model$n + 1])
  sorted <- order(subjects, waves)
  rows <- zb_rows(model, known[sorted])
  scaling <- zb_rescaling(rows$X)
  X <- structure(rows$X %*% scaling, dimnames = list(NULL, paste0("x", seq_len(ncol(scaling)))))
  found <- geepack::geese.fit(X, rows$y, subjects[sorted], rows$count_offset, waves = waves[sorted], family = poisson(),
                              corstr = "ar1", control = geepack::geese.control(epsilon = 1e-10, maxit = 200))
  list(count = drop(scaling %*% found$beta), zero = numeric(), theta = Inf, converged = found$error == 0)
}

# ---- Rows of the table ----

# The known rows' fitted values, and the parameters. `ours$se` has the coefficients' and then those of the others.
zb_compare_estimates <- function(ours, fit, own, model, note = "") {
  known <- zb_rows(model, model$weights > 0 & !is.na(model$y))
  fitted <- function(fit) {
    rates <- zb_present_rates(fit, known)
    c((1 - rates$pi) * rates$lambda, exp(zb_cell_values(0 * known$y, zb_predictors(fit, known)$eta, qlogis(rates$pi), fit$theta, known)))
  }
  values <- zb_compare("fitted means and P(0)", fitted(fit), fitted(own), "fitted", note)
  allowed <- function(se) pmax(zb_tolerance[["coefficient"]], zb_tolerance[["share_of_se"]] * se, na.rm = TRUE)
  both <- function(quantity, chosen) {
    zb_compare(quantity, c(fit$count, fit$zero)[chosen], c(own$count, own$zero)[chosen], allowed(ours$se[chosen]), note)
  }
  rows <- list(values, both("coefficients", ours$identified))
  if (!is.null(loose <- both("coefficients at infinity", !ours$identified))) {
    rows$loose <- modifyList(loose, list(tolerance = NA_real_, verdict = if (values$verdict == AGREES) ON_FITTED else DISAGREES))
  }
  if (zb_has_theta(model) && ours$theta_identified) {
    rows$theta <- zb_compare("log(theta)", log(fit$theta), log(own$theta), allowed(ours$log_theta_se), note)
  }
  # Near 0 the likelihood is so flat in the spread that its error says little.
  if (!is.null(fit$sd)) rows$sd <- zb_compare("variance of the intercepts", fit$sd^2, own$sd^2, "fitted", note)
  Filter(Negate(is.null), rows)
}

zb_judged <- function(rows, otherwise, reason = "") {
  lapply(rows, function(row) {
    if (row$verdict != DISAGREES) return(row)
    modifyList(row, list(verdict = otherwise, note = if (otherwise == UNCHECKED) reason else row$note))
  })
}
