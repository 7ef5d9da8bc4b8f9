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
  se = 1e-3            # relative: pscl differentiates numerically
)
zb_largest_table <- 300000  # rows; beyond this pscl takes many minutes for one fit

AGREES <- "agrees"
ON_FITTED <- "agrees on fitted values, coefficients not identified"
HIGHER <- "zipbridge's likelihood is higher"
UNCHECKED <- "not checkable"
DISAGREES <- "disagrees"

zb_check <- function(record) {
  stages <- lapply(seq_along(record$panel$stages), function(t) zb_check_time(record, t))
  do.call(rbind, c(stages, list(zb_check_model(record))))
}

zb_check_time <- function(record, t) {
  panel <- record$panel
  ours <- panel$stages[[t]]
  zb_stage(ours$label, function() {
    options <- panel$options
    past <- zb_history(panel$completed, t, options$components, options$scale, ours$chosen)
    model <- zb_time_model(panel$y, panel$rows, zb_design(zb_formula(panel$formula), panel$frame), t, past$scores)
    missing <- is.na(panel$y[, t])
    imputed <- panel$completed[missing, t]
    rows <- list(zb_compare("observed counts", panel$completed[!missing, t], panel$y[!missing, t], "exact"))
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
    rows$bound <- zb_compare("candidate bound K", ours$bound, model$K, "exact")
    c(rows, zb_check_step1(model, ours, options), zb_check_step2(model, ours, imputed, options))
  })
}

zb_check_step1 <- function(model, ours, options) {
  missing <- is.na(model$y)
  table <- zb_rows(model, !missing)
  rows <- list()
  if (!zb_fits_design(ours$step1, model)) return(list(zb_columns_differ("step 1", ours$step1, model)))
  if (any(missing)) {
    # pscl's probabilities at zipbridge's coefficients; the counts serve only to build the object.
    holder <- model
    holder$y <- seq_along(model$y) - 1
    holder <- zb_fit(holder, options$family, maxit = 0, start = list(count = 0 * ours$step1$count, zero = 0 * ours$step1$zero, theta = 1))
    holder$zeroinfl$coefficients <- Map(solve, holder$scaling, ours$step1[c("count", "zero")], tol = 0)
    holder$zeroinfl$theta <- ours$step1$theta
    last <- if (options$support == "full") ncol(ours$weights) - 1 else model$K
    weights <- zb_probabilities(holder, zb_rows(model, missing), 0:last)
    rows$weights <- zb_compare("candidate weights", ours$weights, weights, "arithmetic")
    if (options$support == "paper") table <- zb_candidates(model, weights)
  }
  subjects <- which(!missing[seq_along(ours$step1$mean)])
  ours$step1[c("mean", "p_zero")] <- lapply(ours$step1[c("mean", "p_zero")], `[`, subjects)
  c(rows, zb_check_fit("step 1: ", ours$step1, table, zb_rows(model, subjects), options$family)$rows)
}

zb_check_step2 <- function(model, ours, imputed, options) {
  if (!zb_fits_design(ours$step2, model)) return(list(zb_columns_differ("step 2", ours$step2, model)))
  missing <- is.na(model$y)
  model$y[missing] <- imputed
  checked <- zb_check_fit("step 2: ", ours$step2, model, zb_rows(model, seq_along(ours$step2$mean)), options$family)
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

zb_check_model <- function(record) {
  ours <- record$fit
  zb_stage(ours$label, function() {
    model <- zb_record_design(ours)
    if (!zb_fits_design(ours, model)) return(list(zb_columns_differ("design", ours, model)))
    if (!is.null(ours$groups)) return(zb_check_random(ours, model))
    checked <- zb_check_fit("", ours, model, model, ours$family, each_term = TRUE)
    c(checked$rows, zb_check_errors(ours, model, checked))
  })
}

zb_record_design <- function(ours) {
  model <- zb_design(zb_formula(ours$formula), ours$frame, ours$used)
  model$X <- zb_independent(model$X)
  model$Z <- zb_independent(model$Z)
  model$y <- ours$y
  if (!is.null(ours$weights)) model$weights <- ours$weights
  model
}

# Fits `table` with pscl from pscl's own start, and compares the fitted values on the rows `shown`.
zb_check_fit <- function(prefix, ours, table, shown, family, each_term = FALSE) {
  name <- function(quantity) paste0(prefix, quantity)
  fitted <- function(fit) unlist(zb_rates(fit, shown)[c("mean", "p_zero")])
  rows <- list(
    zb_compare(name("log-likelihood at zipbridge's estimate"), ours$loglik, zb_loglik(ours, table), "loglik"),
    zb_compare(name("fitted values at zipbridge's estimate"), c(ours$mean, ours$p_zero), fitted(ours), "loglik")
  )
  confirmed <- all(vapply(rows, function(row) row$verdict == AGREES, TRUE))
  tight <- function(start) {
    tryCatch(zb_zeroinfl(table, family, start, reltol = 1e-16, maxit = 5000), error = conditionMessage)
  }
  own <- if (all(table$y == 0)) "pscl cannot fit counts that are all 0"
         else if (all(table$y > 0)) "pscl cannot fit counts with no 0"
         else if (length(table$y) > zb_largest_table) "the table is too large for pscl to fit in reasonable time"
         else tight(NULL)
  if (is.character(own)) return(list(rows = c(rows, list(zb_unchecked(name("pscl's fit"), own)))))

  regular <- all(ours$identified) && ours$theta_identified
  likelihood <- zb_compare(name("log-likelihood"), ours$loglik, own$loglik, if (regular) "loglik" else "separated")
  # Beyond this size of theta, R's own density is too coarse to show which likelihood is higher.
  reached <- if (family == "negbin" && own$theta > 1e6) zb_loglik(own, table) else own$loglik
  gap <- ours$loglik - reached
  otherwise <- if (!confirmed || gap < -likelihood$tolerance) DISAGREES else if (gap > zb_tolerance[["loglik"]]) HIGHER else UNCHECKED
  judge <- function(row) {
    if (row$verdict == DISAGREES) row$verdict <- otherwise
    if (row$verdict == UNCHECKED) row$note <- "the two fits are equally likely, so the data cannot choose"
    row
  }
  # Where both fits are sure of a zero, the mean is 0 times any lambda at all, so only P(0) is compared.
  telling <- c(pmin(ours$p_zero, zb_rates(own, shown)$p_zero) < 0.999, rep(TRUE, length(ours$p_zero)))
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
  if (family == "negbin" && ours$theta_identified) {
    allowed <- max(zb_tolerance[["coefficient"]], zb_tolerance[["share_of_se"]] * ours$log_theta_se, na.rm = TRUE)
    coefficients$theta <- judge(zb_compare(name("log(theta)"), log(ours$theta), log(own$theta), allowed))
  }
  rows <- c(list(judge(likelihood), values), coefficients, rows)
  restarted <- tight(ours)
  if (is.list(restarted)) {
    climbed <- zb_loglik(restarted, table)
    rows$restart <- zb_compare(name("log-likelihood, restarted"), ours$loglik, climbed, "separated",
                               "extra evidence: pscl started from zipbridge's estimate")
  }
  list(rows = rows, own = own, restarted = restarted, otherwise = otherwise, same = regular && abs(gap) < 1e-8)
}

zb_check_errors <- function(ours, model, checked) {
  fit <- if (isTRUE(checked$same)) checked$own else checked$restarted
  if (!is.list(fit)) return(list(zb_unchecked("standard errors", "pscl has no fit here")))
  if (!is.null(ours$clusters) && !requireNamespace("sandwich", quietly = TRUE)) {
    return(list(zb_unchecked("standard errors", "clustered errors need the R package sandwich")))
  }
  # Where a coefficient is at infinity pscl's Hessian is singular: invert it on the other directions.
  size <- length(ours$terms)
  curvature <- eigen(-fit$zeroinfl$optim$hessian, symmetric = TRUE)
  curved <- seq_len(if (isTRUE(checked$same)) length(curvature$values) else sum(curvature$values > 1e-7 * sum(model$weights)))
  vectors <- curvature$vectors[seq_len(size), curved, drop = FALSE]
  covariance <- vectors %*% (t(vectors) / curvature$values[curved])
  if (!is.null(ours$clusters)) {
    fit$zeroinfl$vcov[] <- covariance
    covariance <- sandwich::vcovCL(fit$zeroinfl, cluster = ours$clusters)
  }
  scaling <- matrix(0, size, size)
  count <- seq_along(ours$count)
  scaling[count, count] <- fit$scaling$count
  scaling[-count, -count] <- fit$scaling$zero
  errors <- sqrt(pmax(diag(scaling %*% covariance %*% t(scaling)), 0))
  note <- if (isTRUE(checked$same)) "" else "from pscl's Hessian when started from zipbridge's estimate"
  lapply(which(ours$identified), function(term) {
    zb_compare(paste("error of", ours$terms[term]), ours$se[term], errors[term], zb_tolerance[["se"]] * ours$se[term], note)
  })
}

# pscl has no random effects, so R only integrates the likelihood at zipbridge's estimate, on a fine grid.
zb_check_random <- function(ours, model) {
  u <- seq(-8, 8, length.out = 4001)
  by_node <- vapply(u, function(at) {
    model$count_offset <- model$count_offset + ours$sd * at
    rowsum(zb_log_density(ours, model), ours$groups)[, 1] + dnorm(at, log = TRUE) + log(u[2] - u[1])
  }, numeric(max(ours$groups) + 1))
  peak <- apply(by_node, 1, max)
  total <- sum(peak + log(rowSums(exp(by_node - peak))))
  list(zb_compare("log-likelihood at zipbridge's estimate", ours$loglik, total, 1e-3 * length(peak), "integrated by R"),
       zb_unchecked("coefficients and errors", "pscl has no random intercept"))
}

zb_log_density <- function(fit, model) {
  rates <- zb_rates(fit, model)
  logit <- as.vector(model$Z %*% fit$zero) + model$zero_offset
  size <- if (fit$theta > 1e9) Inf else fit$theta
  positive <- plogis(-logit, log.p = TRUE) + dnbinom(model$y, size = size, mu = rates$lambda, log = TRUE)
  model$weights * ifelse(model$y == 0, log(rates$p_zero), positive)
}

zb_loglik <- function(fit, model) sum(zb_log_density(fit, model))

# ---- Rows of the table ---------------------------------------------------------------------------

zb_formula <- function(text) as.formula(text, asNamespace("stats"))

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
  excess <- ifelse(is.finite(difference), difference / pmax(tolerance, 1e-300), Inf)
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
  stopped <- function(error) list(zb_unchecked("all", paste("R stopped:", conditionMessage(error))))
  rows <- withCallingHandlers(tryCatch(checks(), error = stopped), warning = keep)
  data.frame(stage = label, do.call(rbind, unname(rows)), warnings = paste(warned, collapse = "; "), row.names = NULL)
}
