# ---- The checks ----------------------------------------------------------------------------------
#
# Checks a zipbridge record stage by stage, with the functions of zipbridge.R. zipbridge's own
# validation and an export's reproduce.R both run zb_check(). Part of zipbridge; MIT licence.

zb_tolerance <- c(
  exact = 0,           # whole numbers: K, imputations
  arithmetic = 1e-7,   # no optimiser is involved: history, weights, values at a given estimate
  loglik = 1e-6,       # what tightly converged pscl reaches at a finite maximum
  separated = 1e-4,    # the same, when the maximum lies at infinity and is only approached
  coefficient = 1e-5,  # or, if larger, the next line's share of its standard error ...
  share_of_se = 2e-3,  # ... which is how far a coefficient moves for 1e-6 of log-likelihood
  fitted = 1e-3,       # of 1 + the value; the same allowance, for means and P(0)
  se = 1e-3            # relative: R takes them at its own estimate
)
zb_largest_table <- 300000  # rows; beyond this pscl takes many minutes for one fit
zb_most_refitted <- 5e6     # rows times clusters; the same for a jackknife

AGREES <- "agrees"
ON_FITTED <- "agrees on fitted values, coefficients not identified"
HIGHER <- "zipbridge's likelihood is higher"
UNCHECKED <- "not checkable"
DISAGREES <- "disagrees"
CUT_OFF <- "R's fit is slightly higher, but only by giving structural zeros to a missing cell, which step 1 does not follow"

zb_check <- function(record) {
  stages <- lapply(seq_along(record$panel$stages), function(t) zb_check_time(record, t))
  do.call(rbind, c(stages, list(zb_check_model(record), zb_check_analysis(record$analysis))))
}

zb_check_time <- function(record, t) {
  panel <- record$panel
  ours <- panel$stages[[t]]
  zb_stage(ours$label, function() {
    options <- panel$options
    if (is.null(options$steps)) options$steps <- "history"  # before version 4 there was no other
    design <- zb_panel_design(panel)
    past <- if (options$steps == "history") zb_history(panel$completed, t, options$components, options$scale, ours$chosen)
    model <- zb_time_model(panel$y, panel$rows, design, t, past$scores)
    if (options$steps != "history") {
      model <- zb_with_earlier(model, panel$y, panel$completed, panel$rows, design, t, zb_earlier_times(panel$completed, t, ours$chosen))
    }
    missing <- is.na(panel$y[, t])
    imputed <- panel$completed[missing, t]
    if (!is.null(panel$trials)) model$cap <- pmin(model$cap, panel$trials[missing, t])
    rows <- list(zb_compare("observed counts", panel$completed[!missing, t], panel$y[!missing, t], "exact"))
    if (options$steps != "history") rows$times <- zb_compare("earlier times", ours$earlier, rev(model$times), "exact")
    if (length(past$times) || length(ours$scores)) {
      rows$history <- zb_compare("history covariate", ours$scores, past$scores, "arithmetic")
    }
    if (length(past$times) > 1) {
      rows$pca <- zb_compare("loadings and variance share", c(ours$loadings, ours$share), c(past$loadings, past$share), "arithmetic")
    }
    if (is.null(model$X)) {
      rows$fits <- zb_unchecked("steps 1 and 2", "pscl cannot fit a time whose observed counts are all 0")
      rows$imputed <- zb_compare("imputations", imputed, 0 * imputed, "exact", "0 by rule")
      return(rows)
    }
    if (model$family != "beta") rows$bound <- zb_compare("candidate bound K", ours$bound, model$K, "exact")
    by_pscl <- is.null(model$lags) && model$family != "beta" && model$zeros == "inflated"
    if (!by_pscl) return(c(rows, zb_check_other_steps(model, ours, imputed, options)))
    c(rows, zb_check_step1(model, ours, options), zb_check_step2(model, ours, imputed, options))
  })
}

zb_panel_design <- function(panel) {
  design <- zb_design(zb_formula(panel$formula), panel$frame)
  design$weights[panel$unplanned] <- 0  # a subject that is gone has no exposure
  design$count_offset[panel$unplanned] <- -1e4
  if (!ncol(design$Z)) design$zero_offset[] <- -1e4
  c(design, list(family = panel$options$family, zeros = if (ncol(design$Z)) "inflated" else "none", ceilings = panel$limit))
}

# A weight must agree to a thousandth of itself too, unless it is lost in any sum with the others.
zb_compare_weights <- function(ours, r, tolerance) {
  allowed <- zb_tolerance[[tolerance]] * (1 + ours)
  zb_compare("candidate weights", ours, r, ifelse(ours > 1e-25, pmin(allowed, 1e-3 * ours), allowed))
}

# That the table of coefficients is the one behind the fit. At infinity no fitted value would show that.
zb_compare_predictors <- function(ours, model, prefix = "") {
  if (is.null(ours$predictors)) return(NULL)
  used <- model$weights > 0
  sizes <- c(abs(model$X) %*% abs(ours$count), abs(model$Z) %*% abs(ours$zero))
  zb_compare(paste0(prefix, "linear predictors at zipbridge's estimate"), ours$predictors[used],
             unlist(zb_predictors(ours, model))[used], 1e-9 * (1 + sizes[used]))
}

zb_check_step1 <- function(model, ours, options) {
  missing <- is.na(model$y)
  table <- zb_rows(model, !missing)
  if (!zb_fits_design(ours$step1, model)) return(list(zb_columns_differ("step 1", ours$step1, model)))
  rows <- list(zb_compare_predictors(ours$step1, model, "step 1: "))
  if (any(missing)) {
    last <- if (options$support == "full") ncol(ours$weights) - 1 else model$K
    weights <- zb_weights_at(ours$step1, model, options$family, 0:last)
    rows$weights <- zb_compare_weights(ours$weights, weights, "arithmetic")
    if (options$support == "paper") table <- zb_candidates(model, weights)
  }
  subjects <- which(!missing[seq_along(ours$step1$mean)])
  if (!length(subjects)) subjects <- seq_along(ours$step1$mean)  # the whole time is missing, and its fit is borrowed
  ours$step1[c("mean", "p_zero")] <- lapply(ours$step1[c("mean", "p_zero")], `[`, subjects)
  c(rows, zb_check_fit("step 1: ", ours$step1, table, zb_rows(model, subjects))$rows)
}

# pscl's probabilities of the missing cells at zipbridge's coefficients, unless theta is too large for dnbinom().
zb_weights_at <- function(ours, model, family, counts) {
  cells <- zb_rows(model, is.na(model$y))
  if (ours$theta > 1e5 && is.finite(ours$theta)) {
    at <- function(count) exp(zb_log_density(ours, modifyList(cells, list(y = rep(count, length(cells$y)), weights = 1))))
    return(matrix(sapply(counts, at), length(cells$y)))
  }
  holder <- zb_rows(model, model$weights > 0)
  holder$y <- seq_along(holder$y) - 1  # these serve only to build the object
  holder <- zb_fit(holder, family, maxit = 0, start = list(count = 0 * ours$count, zero = 0 * ours$zero, theta = 1))
  holder$pscl$coefficients <- Map(solve, holder$scaling, ours[c("count", "zero")], tol = 0)
  holder$pscl$theta <- ours$theta
  zb_probabilities(holder, cells, counts)
}

zb_check_step2 <- function(model, ours, imputed, options) {
  if (!zb_fits_design(ours$step2, model)) return(list(zb_columns_differ("step 2", ours$step2, model)))
  missing <- is.na(model$y)
  model$y[missing] <- imputed
  checked <- zb_check_fit("step 2: ", ours$step2, model, zb_rows(model, seq_along(ours$step2$mean)))
  checked$rows$predictors <- zb_compare_predictors(ours$step2, model, "step 2: ")
  cells <- zb_rows(model, missing)
  row <- zb_compare("imputations", imputed, zb_bartlett(ours$step2, cells, options), "exact",
                    "R's rule at zipbridge's estimate")
  if (is.null(row)) return(checked$rows)
  if (ours$cycled) {
    row <- zb_unchecked("imputations", "step 2 cycled, so no fit implies them")
  } else if (row$verdict == AGREES && !is.null(checked$own)) {
    row <- zb_compare("imputations", imputed, zb_bartlett(checked$own, cells, options), "exact")
    if (row$verdict == DISAGREES) {
      row$verdict <- checked$otherwise
      row$note <- "R's rule gives zipbridge's values at zipbridge's estimate, and these at its own"
    }
  }
  c(checked$rows, list(row))
}

# An estimator's check is the function zb_check_by_<its name>(ours, model), which returns a list of rows.
zb_check_model <- function(record) {
  do.call(rbind, lapply(intersect(c("overall", "fit"), names(record)), function(name) zb_check_one_model(record[[name]])))
}

zb_check_one_model <- function(ours) {
  zb_stage(ours$label, function() {
    estimator <- zb_estimator(ours)
    check <- get0(paste0("zb_check_by_", estimator), mode = "function")
    if (is.null(check)) return(list(zb_unchecked("all", paste("R has no check for the estimator", estimator))))
    model <- zb_record_design(ours)
    if (!zb_fits_design(ours, model)) return(list(zb_columns_differ("design", ours, model)))
    c(check(ours, model), zb_check_containment(ours, model))
  })
}

# Records from before estimators had names knew two of them.
zb_estimator <- function(ours) {
  if (!is.null(ours[["estimator"]])) return(ours[["estimator"]])
  if (is.null(ours[["groups"]])) "likelihood" else "quadrature"
}

zb_check_by_likelihood <- function(ours, model) {
  checked <- zb_check_fit("", ours, model, model, each_term = TRUE)
  c(checked$rows, zb_check_errors(ours, model, checked))
}

zb_record_design <- function(ours) {
  model <- zb_design(zb_formula(ours$formula), ours$frame, ours$used)
  model$X <- zb_independent(model$X)
  model$Z <- zb_independent(model$Z)
  model$y <- ours$y
  model$family <- ours$family
  model$ceilings <- ours$ceilings
  model$zeros <- if (is.null(ours$zeros)) "inflated" else ours$zeros  # version 1 knew no other
  if (!is.null(ours$weights)) model$weights <- ours$weights
  model
}

# Fits `table` with R's own package from its own start, and compares the fitted values on the rows `shown`.
zb_check_fit <- function(prefix, ours, table, shown, each_term = FALSE) {
  table <- zb_rows(table, table$weights > 0)
  if (zb_has_no_inflation(table)) return(zb_check_count_part(prefix, ours, table, shown, each_term))
  peer <- zb_peer_name(table)
  name <- function(quantity) paste0(prefix, quantity)
  fitted <- function(fit) unlist(zb_law(fit, shown)[c("mean", "p_zero")])
  rows <- list(
    zb_compare(name("log-likelihood at zipbridge's estimate"), ours$loglik, zb_loglik(ours, table), "loglik"),
    zb_compare(name("fitted values at zipbridge's estimate"), c(ours$mean, ours$p_zero), fitted(ours), "loglik")
  )
  confirmed <- all(vapply(rows, function(row) row$verdict == AGREES, TRUE))
  own <- zb_peer_fit(table)
  if (is.character(own)) return(list(rows = c(rows, list(zb_unchecked(name(paste0(peer, "'s fit")), own)))))

  regular <- all(ours$identified) && ours$theta_identified
  # Beyond this size of theta, R's own density is too coarse to show which likelihood is higher.
  if (own$theta > 1e5 && is.finite(own$theta)) own$loglik <- zb_loglik(own, table)
  note <- ""
  if (regular && ours$loglik - own$loglik > zb_tolerance[["loglik"]]) {
    finished <- zb_finished(own, table)
    if (ours$loglik - finished$loglik <= zb_tolerance[["loglik"]]) {
      note <- sprintf("%s stopped at %.7g, and Newton's method in R went on from there", peer, own$loglik)
      own <- finished
    }
  }
  likelihood <- zb_compare(name("log-likelihood"), ours$loglik, own$loglik, if (regular) "loglik" else "separated", note)
  gap <- ours$loglik - own$loglik
  beaten <- gap < -likelihood$tolerance
  cut_off <- beaten && zb_gains_only_at_gaps(own, ours, table, likelihood$tolerance)
  otherwise <- if (!confirmed || beaten && !cut_off) DISAGREES else if (gap > zb_tolerance[["loglik"]]) HIGHER else UNCHECKED
  judge <- function(row) {
    if (row$verdict == DISAGREES) row$verdict <- otherwise
    if (row$verdict == UNCHECKED) row$note <- if (cut_off) CUT_OFF else "the two fits are equally likely, so the data cannot choose"
    row
  }
  # Where both fits are sure of a zero, the mean is 0 times any lambda at all, so only P(0) is compared.
  telling <- c(pmin(ours$p_zero, zb_law(own, shown)$p_zero) < 0.999, rep(TRUE, length(ours$p_zero)))
  values <- judge(zb_compare(name("fitted means and P(0)"), c(ours$mean, ours$p_zero)[telling], fitted(own)[telling], "fitted"))
  estimates <- list(ours = c(ours$count, ours$zero), r = c(own$count, own$zero))
  allowed <- pmax(zb_tolerance[["coefficient"]], zb_tolerance[["share_of_se"]] * ours$se, na.rm = TRUE)
  sets <- if (each_term) as.list(seq_along(allowed)) else split(seq_along(allowed), !ours$identified)
  coefficients <- lapply(sets, function(terms) {
    label <- if (each_term) ours$terms[terms] else if (ours$identified[terms[1]]) "coefficients" else "coefficients at infinity"
    row <- zb_compare(name(label), estimates$ours[terms], estimates$r[terms], allowed[terms])
    if (ours$identified[terms[1]]) return(judge(row))
    row$tolerance <- NA
    row$verdict <- if (values$verdict == AGREES && otherwise != DISAGREES) ON_FITTED else otherwise
    judge(row)
  })
  if (table$family == "negbin" && ours$theta_identified) {
    allowed <- max(zb_tolerance[["coefficient"]], zb_tolerance[["share_of_se"]] * ours$log_theta_se, na.rm = TRUE)
    coefficients$theta <- judge(zb_compare(name("log(theta)"), log(ours$theta), log(own$theta), allowed))
  }
  rows <- c(list(judge(likelihood), values), coefficients, rows)
  restarted <- zb_peer_fit(table, ours)
  if (is.list(restarted)) {
    climbed <- zb_loglik(restarted, table)
    rows$restart <- zb_compare(name("log-likelihood, restarted"), ours$loglik, climbed, "separated",
                               paste("extra evidence:", peer, "started from zipbridge's estimate"))
    if (confirmed && rows$restart$verdict == DISAGREES && !isTRUE(climbed > ours$loglik)) {
      rows$restart <- zb_unchecked(rows$restart$quantity, paste(peer, "went downhill from zipbridge's estimate"))
    }
  }
  list(rows = rows, own = own, otherwise = otherwise, same = regular && abs(gap) < 1e-8)
}

# The candidates' weights leave out the counts above K, so a separating zero part can always gain a little at a missing
# cell beyond the observed ones. Whether R's gain is under the 0.001 that step 1 follows, and is gone without that.
zb_gains_only_at_gaps <- function(own, ours, table, tolerance) {
  if (!any(table$unobserved) || own$loglik - ours$loglik >= 1e-3) return(FALSE)
  table$zero_offset <- table$zero_offset + table$unobserved * drop(table$Z %*% (ours$zero - own$zero))
  zb_loglik(own, table) <= ours$loglik + tolerance
}

# With no zero among the counts, the maximum has pi = 0 if the zero part can take a constant.
zb_has_no_inflation <- function(model) {
  model$zeros == "inflated" && all(model$y > 0) && max(abs(qr.resid(qr(model$Z), rep(1, length(model$y))))) < 1e-8
}

# pscl refuses such counts, but what is left is a plain regression.
zb_check_count_part <- function(prefix, ours, table, shown, each_term) {
  plain <- function(model) modifyList(model, list(zeros = "none", Z = model$Z[, 0, drop = FALSE]))
  whole <- zb_compare(paste0(prefix, "log-likelihood with the zero part"), ours$loglik, zb_loglik(ours, table), "loglik")
  ours[c("terms", "se", "identified")] <- lapply(ours[c("terms", "se", "identified")], `[`, seq_along(ours$count))
  ours$zero <- numeric()
  rest <- zb_unchecked(paste0(prefix, "pscl's fit"), "pscl cannot fit counts with no 0, so R fitted the count part alone")
  list(rows = c(zb_check_fit(prefix, ours, plain(table), plain(shown), each_term)$rows, list(whole, rest)))
}

zb_check_errors <- function(ours, model, checked) {
  errors <- if (is.null(ours$errors)) "sandwich" else ours$errors
  if (errors == "jackknife" && length(model$y) * max(ours$clusters) > zb_most_refitted) {
    return(list(zb_unchecked("standard errors", "the table is too large for R to refit without each cluster")))
  }
  at <- function(fit, note) zb_compare_errors(ours, zb_covariance(fit, model, ours$clusters, errors), note)
  if (isTRUE(checked$same)) {
    rows <- at(checked$own, "")
    # Along a nearly flat ridge, two estimates that agree can still have errors that do not.
    if (all(vapply(rows, function(row) row$verdict == AGREES, TRUE))) return(rows)
  }
  at(ours, "from R's Hessian at zipbridge's estimate")
}

zb_compare_errors <- function(ours, covariance, note, share = zb_tolerance[["se"]]) {
  errors <- sqrt(pmax(diag(covariance), 0))
  lapply(which(ours$identified), function(term) {
    label <- paste("error of", ours$terms[term])
    if (!is.na(ours$se[term]) || !is.na(errors[term])) {
      return(zb_compare(label, ours$se[term], errors[term], share * ours$se[term], note))
    }
    row <- zb_unchecked(label, "there is none, in R either: one cluster alone determines this term")
    row$verdict <- AGREES
    row
  })
}

# No package here fits this model, so R takes one Newton step from zipbridge's estimate on its own integral.
zb_check_by_quadrature <- function(ours, model) {
  standard <- zb_standardised(ours, model)
  groups <- ours$groups + 1
  found <- zb_integrated(c(standard$fit, sd = ours$sd), standard$model, groups)
  rows <- list(zb_compare("log-likelihood at zipbridge's estimate", ours$loglik, found$loglik, 1e-3 * max(groups), "integrated by R"))
  jacobian <- matrix(0, nrow(standard$jacobian), ncol(found$scores))
  jacobian[, -(ncol(model$X) + 1)] <- standard$jacobian
  root <- zb_precision(found$information, model)$root
  spread <- jacobian %*% root
  estimates <- c(ours$count, ours$zero)
  stepped <- estimates + drop(spread %*% crossprod(root, colSums(found$scores)))
  allowed <- pmax(zb_tolerance[["coefficient"]], zb_tolerance[["share_of_se"]] * sqrt(rowSums(spread^2)))
  for (term in which(ours$identified)) {
    rows <- c(rows, list(zb_compare(ours$terms[term], estimates[term], stepped[term], allowed[term],
                                    "one Newton step on R's integral, from zipbridge's estimate")))
  }
  if (is.null(ours$clusters)) return(c(rows, zb_compare_errors(ours, tcrossprod(spread), "from R's integral")))
  if (!is.null(ours$errors) && ours$errors != "sandwich") {
    return(c(rows, list(zb_unchecked("standard errors", "R does not refit a random intercept without each cluster"))))
  }
  changes <- rowsum(found$scores, ours$clusters[match(seq_len(max(groups)), groups)]) %*% root %*% t(spread)
  covariance <- crossprod(changes) * nrow(changes) / (nrow(changes) - 1)
  diag(covariance)[zb_rests_on_one_cluster(standard$model, split(seq_along(groups), ours$clusters), standard$jacobian)] <- NA
  c(rows, zb_compare_errors(ours, covariance, "from R's integral"))
}

# ---- Rows of the table ---------------------------------------------------------------------------

zb_formula <- function(text) {
  as.formula(text, list2env(list(ns = splines::ns, bs = splines::bs), parent = asNamespace("stats")))
}

zb_fits_design <- function(fit, model) length(fit$count) == ncol(model$X) && length(fit$zero) == ncol(model$Z)

zb_columns_differ <- function(label, fit, model) {
  zb_compare(paste0(label, ": columns of each part"), c(length(fit$count), length(fit$zero)), c(ncol(model$X), ncol(model$Z)), "exact")
}

# One row, for the pair of values that is furthest apart. A named tolerance grows with the value.
zb_compare <- function(quantity, ours, r, tolerance, note = "") {
  if (length(ours) != length(r)) return(zb_compare(paste(quantity, "(number of values)"), length(ours), length(r), "exact"))
  if (!length(ours)) return(NULL)
  if (is.character(tolerance)) {
    size <- if (grepl("log-likelihood", quantity)) pmax(1, abs(ours) / 1e4) else 1 + abs(ours)
    tolerance <- zb_tolerance[[tolerance]] * size
  }
  difference <- abs(as.vector(ours) - as.vector(r))
  excess <- ifelse(is.finite(difference + tolerance), difference / pmax(tolerance, 1e-300), Inf)
  worst <- order(-excess, -abs(ours))[1]
  data.frame(quantity, zipbridge = as.numeric(ours[worst]), r = as.numeric(r[worst]), difference = difference[worst],
             tolerance = tolerance[worst], verdict = if (excess[worst] <= 1) AGREES else DISAGREES, note, row.names = NULL)
}

zb_unchecked <- function(quantity, reason) {
  data.frame(quantity, zipbridge = NA_real_, r = NA_real_, difference = NA_real_, tolerance = NA_real_,
             verdict = UNCHECKED, note = reason)
}

# Runs one stage's checks, and keeps R's warnings with its rows.
zb_stage <- function(label, checks) {
  warned <- character()
  keep <- function(warning) {
    warned <<- union(warned, sub("(singular):.*", "\\1", conditionMessage(warning)))
    invokeRestart("muffleWarning")
  }
  stopped <- function(error) {  # a check that breaks must not let the whole pass
    row <- zb_unchecked("all", paste("R stopped:", conditionMessage(error)))
    row$verdict <- DISAGREES
    list(row)
  }
  rows <- withCallingHandlers(tryCatch(checks(), error = stopped), warning = keep)
  data.frame(stage = label, do.call(rbind, unname(rows)), warnings = paste(warned, collapse = "; "), row.names = NULL)
}
