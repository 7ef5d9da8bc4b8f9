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
  do.call(rbind, c(stages, list(zb_check_model(record))))
}

zb_check_time <- function(record, t) {
  panel <- record$panel
  ours <- panel$stages[[t]]
  zb_stage(ours$label, function() {
    options <- panel$options
    past <- zb_history(panel$completed, t, options$components, options$scale, ours$chosen)
    model <- zb_time_model(panel$y, panel$rows, zb_design(zb_formula(panel$formula), panel$frame), t, past$scores)
    model[c("family", "zeros")] <- list(options$family, "inflated")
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
    last <- if (options$support == "full") ncol(ours$weights) - 1 else model$K
    weights <- zb_weights_at(ours$step1, model, options$family, 0:last)
    rows$weights <- zb_compare("candidate weights", ours$weights, weights, "arithmetic")
    if (options$support == "paper") table <- zb_candidates(model, weights)
  }
  subjects <- which(!missing[seq_along(ours$step1$mean)])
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
    checked <- zb_check_fit("", ours, model, model, each_term = TRUE)
    c(checked$rows, zb_check_errors(ours, model, checked))
  })
}

zb_record_design <- function(ours) {
  model <- zb_design(zb_formula(ours$formula), ours$frame, ours$used)
  model$X <- zb_independent(model$X)
  model$Z <- zb_independent(model$Z)
  model$y <- ours$y
  model$family <- ours$family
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

# The candidates' weights leave out the counts above K, so a cliff in the zero part can always gain a little at a missing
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

zb_compare_errors <- function(ours, covariance, note) {
  errors <- sqrt(pmax(diag(covariance), 0))
  lapply(which(ours$identified), function(term) {
    label <- paste("error of", ours$terms[term])
    if (!is.na(ours$se[term]) || !is.na(errors[term])) {
      return(zb_compare(label, ours$se[term], errors[term], zb_tolerance[["se"]] * ours$se[term], note))
    }
    row <- zb_unchecked(label, "there is none, in R either: one cluster alone determines this term")
    row$verdict <- AGREES
    row
  })
}

# No package here fits this model, so R takes one Newton step from zipbridge's estimate on its own integral.
zb_check_random <- function(ours, model) {
  standard <- zb_standardised(ours, model)
  groups <- ours$groups + 1
  found <- zb_integrated(c(standard$fit, sd = ours$sd), standard$model, groups)
  rows <- list(zb_compare("log-likelihood at zipbridge's estimate", ours$loglik, found$loglik, 1e-3 * max(groups), "integrated by R"))
  recipe <- matrix(0, nrow(standard$recipe), ncol(found$scores))
  recipe[, -(ncol(model$X) + 1)] <- standard$recipe
  root <- zb_precision(found$information, model)$root
  spread <- recipe %*% root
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
  diag(covariance)[zb_rests_on_one_cluster(standard$model, split(seq_along(groups), ours$clusters), standard$recipe)] <- NA
  c(rows, zb_compare_errors(ours, covariance, "from R's integral"))
}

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
  stopped <- function(error) list(zb_unchecked("all", paste("R stopped:", conditionMessage(error))))
  rows <- withCallingHandlers(tryCatch(checks(), error = stopped), warning = keep)
  data.frame(stage = label, do.call(rbind, unname(rows)), warnings = paste(warned, collapse = "; "), row.names = NULL)
}

# ---- The fits of R's own packages: pscl::zeroinfl, pscl::hurdle, glm and MASS::glm.nb ------------

zb_peer_name <- function(model) if (model$zeros != "none") "pscl" else if (model$family == "negbin") "glm.nb" else "glm"

# The fit converged as tightly as it will go, from the package's own start unless given one; or why there is none.
zb_peer_fit <- function(model, start = NULL) {
  if (length(model$y) > zb_largest_table) return("the table is too large for R to fit in reasonable time")
  if (model$zeros == "none") return(tryCatch(zb_glm(model, start), error = conditionMessage))
  if (all(model$y == 0)) return("pscl cannot fit counts that are all 0")
  if (all(model$y > 0)) return("pscl cannot fit counts with no 0")
  tryCatch(zb_pscl(model, model$family, start, reltol = 1e-16, maxit = 5000, hurdle = model$zeros == "hurdle"),
           error = conditionMessage)
}

zb_glm <- function(model, start) {
  scaling <- list(count = zb_rescaling(model$X), zero = diag(0))
  data <- zb_frame(model, scaling)
  formula <- y ~ 0 + X + offset(count_offset)
  first <- if (!is.null(start)) solve(scaling$count, start$count, tol = 0)
  control <- glm.control(epsilon = 1e-12, maxit = 100)
  fit <- if (model$family == "negbin") {
    MASS::glm.nb(formula, data, weights = weights, start = first, control = control)
  } else {
    family <- if (model$family == "poisson") poisson() else MASS::negative.binomial(1)
    glm(formula, family, data, weights = weights, start = first, control = control)
  }
  list(count = drop(scaling$count %*% coef(fit)), zero = numeric(), loglik = as.numeric(logLik(fit)),
       theta = switch(model$family, poisson = Inf, geometric = 1, negbin = fit$theta))
}

# Where a package stops short of a finite maximum, as pscl does with weights in the negative binomial.
zb_finished <- function(fit, model) {
  standard <- zb_standardised(fit, model)
  found <- zb_climb(standard$fit, standard$model)
  coefficients <- drop(standard$recipe %*% zb_parameters(found, model))
  list(count = coefficients[seq_along(fit$count)], zero = coefficients[-seq_along(fit$count)], theta = found$theta,
       loglik = zb_loglik(found, standard$model))
}

# ---- The likelihood, and R's own derivatives of it -----------------------------------------------
#
# A `model` holds y, weights, the matrices X and Z, both offsets, `family`, and `zeros`:
#
#   inflated   P(0) = p + (1 - p) f(0)    P(y) = (1 - p) f(y)
#   hurdle     P(0) = 1 - p               P(y) = p f(y) / (1 - f(0))
#   none                                  P(y) = f(y)
#
# where p = plogis(zeta), and f has the mean exp(eta) and the size exp(s). A `fit` holds the
# coefficients `count` and `zero`, and `theta`. pscl takes its Hessian from differences of a gradient,
# which is noisy where theta is large and, with weights, wrong in theta. Here deriv3() derives both.

zb_predictors <- function(fit, model) {
  list(eta = as.vector(model$X %*% fit$count) + model$count_offset,
       zeta = as.vector(model$Z %*% fit$zero) + model$zero_offset)
}

# The sum over j < y of log(1 + j / theta) and its two derivatives in s, which gamma functions blur.
zb_rising <- function(y, theta) {
  j <- seq_len(max(y)) - 1
  share <- j / (theta + j)
  lapply(list(log1p(j / theta), -share, share * (1 - share)), function(terms) c(0, cumsum(terms))[y + 1])
}

zb_log_count <- function(y, lambda, theta) {
  if (theta <= 1e5) return(dnbinom(y, size = theta, mu = lambda, log = TRUE))
  excess <- if (is.finite(theta)) zb_rising(y, theta)[[1]] + lambda - (y + theta) * log1p(lambda / theta) else 0
  dpois(y, lambda, log = TRUE) + excess
}

# Each row's mean, P(0), and log(P(y) / f(y)) for y > 0. A logit beyond 18 is on its way to infinity.
zb_law <- function(fit, model) {
  at <- zb_predictors(fit, model)
  lambda <- exp(pmin(at$eta, 150))
  log_f0 <- if (is.finite(fit$theta)) -fit$theta * log1p(lambda / fit$theta) else -lambda
  law <- switch(model$zeros,
    inflated = list(p_zero = plogis(at$zeta) + plogis(-at$zeta) * exp(log_f0), log_scale = plogis(-at$zeta, log.p = TRUE),
                    counted = at$zeta <= 18),
    hurdle = list(p_zero = plogis(-at$zeta), log_scale = plogis(at$zeta, log.p = TRUE) - log(pmax(-expm1(log_f0), 1e-150)),
                  counted = at$zeta >= -18),
    none = list(p_zero = exp(log_f0), log_scale = 0, counted = TRUE))
  log_zero <- if (model$zeros == "none") log_f0 else log(law$p_zero)
  c(law, list(lambda = lambda, log_zero = log_zero, mean = exp(law$log_scale) * lambda * law$counted))
}

zb_log_density <- function(fit, model) {
  law <- zb_law(fit, model)
  model$weights * ifelse(model$y == 0, law$log_zero, law$log_scale + zb_log_count(model$y, law$lambda, fit$theta))
}

zb_loglik <- function(fit, model) sum(zb_log_density(fit, model))

# For each family and kind of zeros, the functions that differentiate log P(0) and log P(y > 0).
zb_derivatives <- lapply(
  list(poisson = quote(y * eta - exp(eta)), negbin = quote(y * eta - (y + exp(s)) * log1p(exp(eta - s)))),
  function(f) {
    f0 <- do.call(substitute, list(f, list(y = 0)))
    kinds <- list(
      inflated = c(bquote(log(exp(zeta) + exp(.(f0))) - log1p(exp(zeta))), bquote(.(f) - log1p(exp(zeta)))),
      hurdle = c(quote(-log1p(exp(zeta))), bquote(.(f) - log(-expm1(.(f0))) - log1p(exp(-zeta)))),
      none = c(f0, f))
    lapply(kinds, lapply, deriv3, c("eta", "zeta", "s"), c("y", "eta", "zeta", "s"))
  })

# Each row's weighted first and second derivatives in eta, zeta and s.
zb_row_terms <- function(fit, model) {
  at <- lapply(zb_predictors(fit, model), function(predictor) pmin(pmax(predictor, -100), 100))
  cases <- zb_derivatives[[if (model$family == "poisson") "poisson" else "negbin"]][[model$zeros]]
  first <- matrix(0, length(model$y), 3)
  second <- array(0, c(length(model$y), 3, 3))
  for (case in unique(1 + (model$y > 0))) {
    rows <- 1 + (model$y > 0) == case
    found <- cases[[case]](model$y[rows], at$eta[rows], at$zeta[rows], log(fit$theta))
    first[rows, ] <- attr(found, "gradient")
    second[rows, , ] <- attr(found, "hessian")
  }
  if (model$family == "negbin") {
    rising <- zb_rising(model$y, fit$theta)
    first[, 3] <- first[, 3] + rising[[2]]
    second[, 3, 3] <- second[, 3, 3] + rising[[3]]
  }
  list(first = first * model$weights, second = second * model$weights)
}

# The scores, a row for each observation, and the information. The parameters are count, zero and log(theta).
zb_slopes <- function(fit, model) {
  terms <- zb_row_terms(fit, model)
  parts <- list(model$X, model$Z, matrix(1, length(model$y), model$family == "negbin"))
  across <- function(block) do.call(cbind, lapply(1:3, block))
  list(scores = across(function(k) parts[[k]] * terms$first[, k]),
       information = -across(function(k) {
         do.call(rbind, lapply(1:3, function(j) crossprod(parts[[j]], parts[[k]] * terms$second[, j, k])))
       }))
}

zb_parameters <- function(fit, model) c(fit$count, fit$zero, if (model$family == "negbin") log(fit$theta))

zb_moved <- function(fit, model, step) {
  parameters <- zb_parameters(fit, model) + step
  list(count = parameters[seq_len(ncol(model$X))], zero = parameters[ncol(model$X) + seq_len(ncol(model$Z))],
       theta = if (model$family == "negbin") exp(min(max(parameters[length(parameters)], -30), 60)) else fit$theta)
}

# The same model and fit on orthonormal columns, where a curvature means the same in every direction.
# `recipe` times the new parameters gives the coefficients.
zb_standardised <- function(fit, model) {
  roots <- lapply(model[c("X", "Z")], function(columns) {
    if (ncol(columns)) qr.R(qr(columns * sqrt(model$weights / sum(model$weights)), tol = 0)) else diag(0)
  })
  inverses <- lapply(roots, function(root) if (ncol(root)) backsolve(root, diag(ncol(root))) else root)
  model[c("X", "Z")] <- Map(`%*%`, model[c("X", "Z")], inverses)
  count <- seq_along(fit$count)
  zero <- length(count) + seq_along(fit$zero)
  recipe <- matrix(0, length(c(count, zero)), length(zb_parameters(fit, model)))
  recipe[count, count] <- inverses$X
  recipe[zero, zero] <- inverses$Z
  fit <- list(count = drop(roots$X %*% fit$count), zero = drop(roots$Z %*% fit$zero), theta = fit$theta)
  list(fit = fit, model = model, recipe = recipe)
}

# Newton's method from `fit` to the nearest maximum of a standardised model.
zb_climb <- function(fit, model) {
  value <- zb_loglik(fit, model)
  for (iteration in 1:200) {
    slopes <- zb_slopes(fit, model)
    score <- colSums(slopes$scores)
    curvature <- eigen(slopes$information, symmetric = TRUE)
    along <- crossprod(curvature$vectors, score) / pmax(abs(curvature$values), 1e-13 * max(abs(curvature$values)))
    reach <- max(2, max(abs(c(fit$count, fit$zero))) / 4)  # on the way to infinity, short steps never arrive
    step <- drop(curvature$vectors %*% pmin(pmax(along, -reach), reach))
    if (sum(score * step) < 1e-11 * mean(model$weights)) break
    for (share in 4^-(0:10)) {
      trial <- zb_moved(fit, model, share * step)
      reached <- zb_loglik(trial, model)
      if (isTRUE(reached > value)) break
    }
    if (!isTRUE(reached > value)) break
    fit <- trial
    value <- reached
  }
  fit
}

# ---- Standard errors -----------------------------------------------------------------------------
#
# With H the information, G clusters, and d the change in the coefficients when one is left out:
#
#   model        H^-1
#   sandwich     G / (G - 1) sum d d'               d = -H^-1 (the cluster's score), as in sandwich::vcovCL
#   jackknife    (G - 1) / G sum (d - mean d)^2     d from a refit
#   linearised   the same                           d from one Newton step for a heavy cluster, else as in the sandwich

zb_covariance <- function(fit, model, clusters = NULL, errors = "sandwich") {
  standard <- zb_standardised(fit, model)
  fit <- standard$fit
  model <- standard$model
  recipe <- standard$recipe
  slopes <- zb_slopes(fit, model)
  if (model$zeros == "none") slopes$information <- zb_expected_information(fit, model, slopes$information)
  precision <- zb_precision(slopes$information, model)
  inverse <- tcrossprod(precision$root)
  if (is.null(clusters)) return(recipe %*% inverse %*% t(recipe))

  members <- split(seq_along(clusters), match(clusters, unique(clusters)))
  size <- length(members)
  scores <- rowsum(slopes$scores, match(clusters, unique(clusters)))
  if (errors == "sandwich" && model$family == "negbin") scores[, ncol(scores)] <- 0  # as in sandwich::estfun
  changes <- -scores %*% inverse %*% t(recipe)
  if (errors == "sandwich") {
    covariance <- crossprod(changes) * size / (size - 1)
  } else {
    for (cluster in if (errors == "jackknife") seq_len(size) else zb_heavy(fit, model, members)) {
      rows <- members[[cluster]]
      refit <- if (errors == "jackknife") zb_refit(fit, zb_rows(model, -rows), recipe)
      if (is.null(refit) || ncol(refit$flat) > ncol(precision$flat)) {
        changes[cluster, ] <- recipe %*% zb_step_without(fit, zb_rows(model, rows), precision$root)
      }
      changes[cluster, refit$finite] <- refit$change[refit$finite]
    }
    covariance <- crossprod(sweep(changes, 2, colMeans(changes))) * (size - 1) / size
  }
  lone <- zb_rests_on_one_cluster(model, members, recipe)
  covariance[lone, ] <- covariance[, lone] <- NA
  covariance
}

# glm and glm.nb use X' diag(lambda / (1 + lambda / theta)) X, in which theta is independent of the rest.
zb_expected_information <- function(fit, model, observed) {
  lambda <- zb_law(fit, model)$lambda
  count <- seq_len(ncol(model$X))
  observed[count, ] <- observed[, count] <- 0
  observed[count, count] <- crossprod(model$X, model$X * model$weights * lambda / (1 + lambda / fit$theta))
  observed
}

# Where a coefficient is at infinity the information is singular. `root` times its transpose is the inverse
# on the other directions, and each column of `flat` is as long as the error along it.
zb_precision <- function(information, model) {
  total <- sum(model$weights)
  curvature <- eigen(information / total, symmetric = TRUE)
  flat <- curvature$values < max(1e-7, 1e-13 * curvature$values[1])
  scaled <- sweep(curvature$vectors, 2, sqrt(pmax(abs(curvature$values), 1e-10) * total), "/")
  list(root = scaled[, !flat, drop = FALSE], flat = scaled[, flat, drop = FALSE])
}

# The change in each coefficient on the rows `rest`, and whether those rows keep it finite.
zb_refit <- function(fit, rest, recipe) {
  refit <- zb_climb(fit, rest)
  flat <- zb_precision(zb_slopes(refit, rest)$information, rest)$flat
  if (ncol(flat)) {  # what lay at infinity may be finite on these rows, and out there no slope leads back
    flat <- sweep(flat, 2, sqrt(colSums(flat^2)), "/")
    rival <- zb_climb(zb_moved(refit, rest, -0.8 * drop(flat %*% crossprod(flat, zb_parameters(refit, rest)))), rest)
    if (zb_loglik(rival, rest) > zb_loglik(refit, rest) + 1e-8 * mean(rest$weights)) refit <- rival
  }
  precision <- zb_precision(zb_slopes(refit, rest)$information, rest)
  list(change = drop(recipe %*% (zb_parameters(refit, rest) - zb_parameters(fit, rest))), flat = precision$flat,
       finite = rowSums((recipe %*% precision$flat)^2) < 0.1 * rowSums((recipe %*% precision$root)^2))
}

# One Newton step away from the rows `own`, which may take at most 80% of the information in any direction.
zb_step_without <- function(fit, own, root) {
  slopes <- zb_slopes(fit, own)
  shares <- eigen(t(root) %*% slopes$information %*% root, symmetric = TRUE)
  directions <- root %*% shares$vectors
  -directions %*% (crossprod(directions, colSums(slopes$scores)) / (1 - pmin(shares$values, 0.8)))
}

# For each cluster, the combinations of the columns on which it holds more than `least` of the information.
zb_held <- function(columns, weights, members, least) {
  basis <- if (ncol(columns)) qr.Q(qr(columns * sqrt(weights), tol = 0)) else columns
  leverage <- rowSums(basis^2)
  lapply(members, function(rows) {
    if (sum(leverage[rows]) <= least) return(matrix(0, ncol(columns), 0))
    own <- svd(basis[rows, , drop = FALSE])
    crossprod(columns * sqrt(weights / sum(weights)), basis) %*% own$v[, own$d^2 > least, drop = FALSE]
  })
}

zb_heavy <- function(fit, model, members) {
  law <- zb_law(fit, model)
  working <- model$weights * law$mean / (1 + law$lambda / fit$theta) + 1e-300
  which(lengths(zb_held(model$X, working, members, 0.02)) + lengths(zb_held(model$Z, model$weights, members, 0.02)) > 0)
}

# Whether each coefficient needs a direction that one cluster alone determines. It then has no clustered error.
zb_rests_on_one_cluster <- function(model, members, recipe) {
  parts <- list(X = seq_len(ncol(model$X)), Z = ncol(model$X) + seq_len(ncol(model$Z)))
  moved <- do.call(cbind, lapply(names(parts), function(name) {
    recipe[, parts[[name]], drop = FALSE] %*% do.call(cbind, zb_held(model[[name]], model$weights, members, 1 - 1e-9))
  }))
  rowSums(abs(moved) > 1e-6 * apply(abs(recipe), 1, max)) > 0
}

# ---- A random intercept --------------------------------------------------------------------------
#
# pscl has none, so R integrates each group's likelihood over u ~ N(0, 1), where eta gains sd * u, by the
# trapezoid rule. The score is the posterior mean of the rows' scores, and the information is the posterior
# mean of their information less the variance of their scores (Louis 1982). sd is the last count coefficient.

zb_integrated <- function(fit, model, groups) {
  size <- max(groups)
  fit$count <- c(fit$count, fit$sd)
  at <- function(u) `[[<-`(model, "X", cbind(model$X, u[groups]))
  lower <- rep(-12, size)
  upper <- rep(12, size)
  for (pass in 1:4) {  # each pass closes in on where a group's integrand lies
    spacing <- (upper - lower) / 120
    nodes <- lower + outer(spacing, 0:120)
    height <- apply(nodes, 2, function(u) rowsum(zb_log_density(fit, at(u)), groups)[, 1] + dnorm(u, log = TRUE))
    peak <- apply(height, 1, max)
    lower <- nodes[cbind(1:size, max.col(height > peak - 30, "first"))] - spacing
    upper <- nodes[cbind(1:size, max.col(height > peak - 30, "last"))] + spacing
  }
  mass <- rowSums(exp(height - peak))
  posterior <- exp(height - peak) / mass
  scores <- information <- 0
  for (node in seq_len(ncol(nodes))) {
    weighted <- at(nodes[, node])
    own <- rowsum(zb_slopes(fit, weighted)$scores, groups)
    weighted$weights <- model$weights * posterior[groups, node]
    scores <- scores + own * posterior[, node]
    information <- information + zb_slopes(fit, weighted)$information - crossprod(own * sqrt(posterior[, node]))
  }
  list(loglik = sum(peak + log(mass * spacing)), scores = scores, information = information + crossprod(scores))
}
