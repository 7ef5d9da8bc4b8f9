# ---- The fits of mixed and GEE steps, and of proportions -----------------------------------------
#
# A `model` is one of zb_time_model() or zb_with_earlier(). In the second, blocks of `n` subjects lie `lags` before the
# present, which is the first block. A response that is NA stands for the candidates 0..K if `truncated`, and otherwise
# says nothing. A `fit` has `count`, `zero` and `theta`, and in a mixed step `sd`.

zb_most_integrated <- 3e5  # rows times nodes; beyond this one step takes R many minutes
zb_most_nodes <- 2e4       # over one search; likewise

# The same model for the completed `earlier` times too, each with its own level in both parts.
zb_with_earlier <- function(model, y, completed, rows, design, t, earlier) {
  if (is.null(model$X) || !length(earlier) || model$stands_in) return(model)
  times <- c(t, sort(earlier, decreasing = TRUE))
  stacked <- zb_rows(design, as.vector(rows[, times]))
  stacked$y <- c(y[, t], completed[, times[-1]])
  for (part in model$constant) stacked[[part]] <- matrix(1, length(stacked$y))
  levels <- diag(length(times))[rep(seq_along(times), each = nrow(y)), -1, drop = FALSE]
  if (!is.null(stacked$ceilings) && !zb_scatters_within(stacked, levels, nrow(y))) return(model)
  stacked <- zb_fullest(stacked, levels)
  if (is.null(stacked) || length(stacked$constant)) return(model)
  c(stacked, model[c("K", "cap")], list(times = times[-1], lags = t - times, n = nrow(y)))
}

# Whether proportions still scatter once each of the `n` subjects has its own intercept.
zb_scatters_within <- function(model, levels, n) {
  measured <- which(model$y > 0 & model$y <= model$ceilings)
  values <- cbind(model$X, levels, qlogis(model$y))[measured, , drop = FALSE]
  ncol(values) %in% zb_rank(values - values[match(measured %% n, measured %% n), , drop = FALSE])
}

zb_earlier_times <- function(completed, t, chosen = NULL) tail(zb_usable_times(completed, t, chosen), 12)

zb_has_theta <- function(model) model$family %in% c("negbin", "beta")

zb_packed <- function(fit, model) c(fit$count, fit$zero, if (zb_has_theta(model)) log(fit$theta), fit$sd)

zb_stepped <- function(fit, model, step) {
  moved <- zb_packed(fit, model) + step
  fit$count <- moved[seq_len(ncol(model$X))]
  fit$zero <- moved[ncol(model$X) + seq_len(ncol(model$Z))]
  if (zb_has_theta(model)) fit$theta <- exp(min(max(moved[ncol(model$X) + ncol(model$Z) + 1], -30), 60))
  if (!is.null(fit$sd)) fit$sd <- moved[length(moved)]
  fit
}

# Runs solver(fit, model) on orthonormal columns, and gives its fit back in the model's own.
zb_on_orthonormal <- function(solver, fit, model) {
  standard <- zb_standardised(fit, model)
  found <- solver(modifyList(fit, standard$fit), standard$model)
  inner <- c(found$count, found$zero)
  coefficients <- drop(standard$jacobian[, seq_along(inner), drop = FALSE] %*% inner)
  modifyList(found, list(count = coefficients[seq_along(fit$count)], zero = coefficients[-seq_along(fit$count)]))
}

# ---- The likelihood, with or without a random intercept ----

# log P(y), and -P(y > K) where y is NA. `eta` may have a column for each value of the intercept.
zb_cell_values <- function(y, eta, zeta, theta, model) {
  eta <- matrix(pmin(eta, 150), length(y))
  known <- ifelse(is.na(y), 0, y)
  log_f <- if (model$family == "beta") zb_log_beta(known, eta, theta, model$ceilings)
           else if (is.finite(theta)) zb_log_count(known + 0 * eta, exp(eta), theta)
           else known * eta - exp(eta) - lgamma(known + 1)
  values <- matrix(log_f + plogis(-zeta, log.p = TRUE), length(y))
  sampled <- values[known == 0, , drop = FALSE]
  structural <- plogis(zeta[known == 0], log.p = TRUE)
  values[known == 0, ] <- pmax(sampled, structural) + log1p(exp(-abs(sampled - structural)))
  values[is.na(y), ] <- if (!isTRUE(model$truncated)) 0 else {
    -plogis(-zeta[is.na(y)]) * pnbinom(model$K, size = theta, mu = exp(eta[is.na(y), ]), lower.tail = FALSE)
  }
  values
}

# As zb_log_bounded(), but exact where a group of only 1s sends its mean to 1.
zb_log_beta <- function(y, eta, theta, limit) {
  a <- theta * plogis(eta)
  b <- theta * plogis(-eta)
  measured <- y > 0 & y <= limit
  log_f <- -Inf + 0 * eta
  log_f[measured, ] <- dbeta(y[measured], a[measured, ], b[measured, ], log = TRUE)
  log_f[y > limit, ] <- pbeta(1 - limit, b[y > limit, ], a[y > limit, ], log.p = TRUE)
  log_f
}

# Each subject's distribution of its standardised intercept u, on one grid that is fine enough for the sharpest.
# Without `sd` there is one node, and each row is a subject. `value` is what steps 1 and 2 maximise.
zb_posterior <- function(fit, model, reach = 8) {
  subjects <- if (is.null(fit$sd)) seq_along(model$y) else rep_len(seq_len(model$n), length(model$y))
  u <- log_prior <- shifts <- 0
  if (!is.null(fit$sd)) {
    sizes <- ifelse(is.na(model$y), model$K, model$y)
    sharpness <- if (model$family == "beta") 1 + fit$theta / 4 + 0 * sizes else sizes / (1 + sizes / fit$theta)
    spacing <- 0.85 / sqrt(1 + fit$sd^2 * (4 + max(rowsum(sharpness, subjects))))
    if (2 * reach / spacing * length(model$y) > zb_most_integrated) return(NULL)
    u <- seq(-reach, reach, by = spacing)
    log_prior <- dnorm(u, log = TRUE) + log(spacing)
    shifts <- fit$sd * u
  }
  at <- zb_predictors(fit, model)
  eta <- outer(at$eta, shifts, "+")
  values <- model$weights * zb_cell_values(model$y, eta, at$zeta, fit$theta, model)
  joint <- sweep(rowsum(values * !is.na(model$y), subjects), 2, log_prior, "+")
  peaks <- joint[cbind(seq_len(nrow(joint)), max.col(joint, "first"))]
  logliks <- peaks + log(rowSums(exp(joint - peaks)))
  chances <- exp(joint - logliks)
  if (length(u) > 1 && isTRUE(max(chances[, c(1, length(u))]) > 1e-9)) return(zb_posterior(fit, model, 1.5 * reach))
  tails <- rowsum(values * is.na(model$y), subjects)
  list(value = sum(logliks, chances * tails), loglik = sum(logliks), u = u, shifts = shifts, chances = chances,
       tails = tails, subjects = subjects, eta = eta, zeta = at$zeta, values = values)
}

# The gradient of `value`, and nearly its information (Louis 1982), from differences in each row's predictors.
zb_posterior_slopes <- function(found, fit, model) {
  shifted <- function(by) {
    model$weights * zb_cell_values(model$y, found$eta + by[1], found$zeta + by[2], fit$theta * exp(by[3]), model)
  }
  h <- 5e-4
  steps <- diag(h, 3)
  parts <- c(rep(1:3, c(ncol(model$X), ncol(model$Z), zb_has_theta(model))), if (!is.null(fit$sd)) 1)
  ahead <- behind <- list()
  for (k in unique(parts)) {
    ahead[[k]] <- shifted(steps[k, ])
    behind[[k]] <- shifted(-steps[k, ])
  }
  cells <- which(found$chances[found$subjects, , drop = FALSE] > 1e-14, arr.ind = TRUE)
  rows <- cells[, 1]
  nodes <- cbind(found$subjects[rows], cells[, 2])
  known <- !is.na(model$y[rows])
  tilt <- (found$tails - rowSums(found$chances * found$tails))[nodes]
  weights <- found$chances[nodes] * (1 + known * tilt)
  columns <- cbind(model$X[rows, , drop = FALSE], model$Z[rows, , drop = FALSE], if (zb_has_theta(model)) 1,
                   if (!is.null(fit$sd)) found$u[cells[, 2]])
  scores <- columns * vapply(parts, function(k) (ahead[[k]][cells] - behind[[k]][cells]) / (2 * h), weights)
  bend <- function(k) ahead[[k]] + behind[[k]] - 2 * found$values
  information <- diag(length(parts))
  for (k in unique(parts)) for (l in unique(parts[parts <= k])) {
    both <- steps[k, ] + steps[l, ]
    second <- if (k == l) bend(k) else (shifted(both) + shifted(-both) - 2 * found$values - bend(k) - bend(l)) / 2
    block <- -crossprod(columns[, parts == k, drop = FALSE] * weights * second[cells] / h^2, columns[, parts == l, drop = FALSE])
    information[parts == k, parts == l] <- block
    information[parts == l, parts == k] <- t(block)
  }
  node <- (nodes[, 2] - 1) * nrow(found$chances) + nodes[, 1]
  by_node <- rowsum(scores * known, node) * sqrt(found$chances[sort(unique(node))])
  means <- rowsum(scores * known * found$chances[nodes], nodes[, 1])
  list(score = colSums(scores * weights), information = information - crossprod(by_node) + crossprod(means))
}

# Newton's method from `fit` to the nearest maximum, unless its `nodes` are too many.
zb_ascend <- function(fit, model) zb_on_orthonormal(function(fit, model) {
  found <- zb_posterior(fit, model)
  nodes <- if (is.null(found)) Inf else 0
  for (iteration in 1:100) {
    if (nodes > zb_most_nodes) break
    slopes <- zb_posterior_slopes(found, fit, model)
    curvature <- eigen(slopes$information, symmetric = TRUE)
    along <- crossprod(curvature$vectors, slopes$score) / pmax(abs(curvature$values), 1e-7)
    step <- drop(curvature$vectors %*% along) / max(1, max(abs(along)) / max(2, abs(fit$zero) / 2))
    if (sum(slopes$score * step) < 2e-8) break
    for (share in 4^-(0:8)) {
      trial <- zb_stepped(fit, model, share * step)
      reached <- zb_posterior(trial, model)
      nodes <- nodes + length(reached$u)
      if (isTRUE(reached$value > found$value)) break
    }
    if (!isTRUE(reached$value > found$value)) break
    fit <- trial
    found <- reached
  }
  modifyList(fit, list(value = if (is.null(found)) -Inf else found$value, nodes = nodes, sd = if (!is.null(fit$sd)) abs(fit$sd)))
}, fit, model)

# glmmTMB's fit to the known rows from its own start, or why there is none. It integrates by Laplace's approximation
# and cannot censor a proportion, so zb_ascend() has a little left to do.
zb_glmmtmb_step <- function(model, mixed) {
  if (!requireNamespace("glmmTMB", quietly = TRUE)) return("R lacks the package glmmTMB")
  blank <- list(count = numeric(ncol(model$X)), zero = numeric(ncol(model$Z)), theta = if (model$family == "geometric") 1 else Inf)
  tryCatch(zb_on_orthonormal(function(fit, model) {
    data <- zb_frame(model, list(count = diag(ncol(model$X)), zero = diag(ncol(model$Z))))
    if (model$family == "beta") data$y <- pmin(data$y, model$ceilings)
    if (mixed) data$subject <- factor(rep_len(seq_len(model$n), nrow(data)))
    family <- switch(model$family, poisson = poisson(), beta = glmmTMB::beta_family(), glmmTMB::nbinom2())
    found <- suppressWarnings(glmmTMB::glmmTMB(
      if (mixed) y ~ 0 + X + offset(count_offset) + (1 | subject) else y ~ 0 + X + offset(count_offset),
      data[!is.na(data$y) & data$weights > 0, ], family, se = FALSE,
      ziformula = if (ncol(model$Z)) ~ 0 + Z + offset(zero_offset) else ~ 0
    ))$fit$par
    of <- function(...) unname(found[names(found) %in% c(...)])
    # Censored values that were made equal can send the precision far too high.
    highest <- if (any(model$y > model$ceilings, na.rm = TRUE)) 3 else 16
    if (zb_has_theta(model)) fit$theta <- exp(min(of("betad", "betadisp"), highest))
    # At a spread of 0 its slope is 0 whatever the data.
    modifyList(fit, list(count = of("beta"), zero = of("betazi"), sd = if (mixed) max(exp(of("theta")), 0.05)))
  }, blank, model), error = function(error) paste("glmmTMB stopped:", conditionMessage(error)))
}

# ---- The estimating equations ----

# Each part's equations X' a R^-1 (s / a) over the known rows, as in gee.R, with AR(1) correlations that are estimated
# unless `held`. The candidates' weighted scores are added to them. `carried` is the residual predicted for the present.
zb_step_equations <- function(fit, model, held = NULL) {
  known <- model$weights > 0 & !is.na(model$y)
  seen <- modifyList(model, list(y = ifelse(known, model$y, 0), weights = as.numeric(known)))
  terms <- zb_row_terms(fit, seen)
  at <- lapply(zb_predictors(fit, model), function(predictor) pmin(pmax(predictor, -100), 100))
  lambda <- exp(at$eta)
  counted <- ifelse(seen$y > 0 | !ncol(model$Z), 1, plogis(zb_log_count(0 * lambda, lambda, fit$theta) - at$zeta))
  designs <- list(model$X, model$Z, matrix(1, length(known), zb_has_theta(model)))
  slopes <- function(k) -do.call(cbind, lapply(1:3, function(j) designs[[j]] * terms$second[, k, j]))
  by_subject <- function(values) matrix(values, model$n)
  lags <- abs(outer(model$lags, model$lags, "-"))
  alike <- split(seq_len(model$n), do.call(paste, as.data.frame(by_subject(known))))
  part <- function(k, a, shares) {
    residuals <- terms$first[, k] / a
    correlation <- if (is.null(held)) zb_step_correlation(by_subject(residuals), by_subject(shares), lags) else held[k]
    weighted <- columns <- designs[[k]] * a * known
    carried <- numeric(model$n)
    for (subjects in alike) {
      times <- which(by_subject(known)[subjects[1], ])
      rows <- outer(subjects, (times - 1) * model$n, "+")
      inverse <- function(chosen) solve(correlation^lags[chosen, chosen, drop = FALSE])
      if (length(times)) for (j in seq_len(ncol(columns))) weighted[rows, j] <- matrix(columns[rows, j], length(subjects)) %*% inverse(times)
      if (length(past <- setdiff(times, 1))) {
        carried[subjects] <- by_subject(residuals)[subjects, past, drop = FALSE] %*% inverse(past) %*% correlation^lags[1, past]
      }
    }
    list(score = crossprod(weighted, residuals), jacobian = crossprod(weighted, slopes(k) / a), correlation = correlation, carried = carried)
  }
  parts <- list(part(1, sqrt(lambda / (1 + lambda / fit$theta)), counted * known))
  if (ncol(model$Z)) parts[[2]] <- part(2, sqrt(dlogis(at$zeta)), known)
  found <- list(score = c(unlist(lapply(parts, `[[`, "score")), crossprod(designs[[3]], terms$first[, 3])),
                jacobian = do.call(rbind, c(lapply(parts, `[[`, "jacobian"), list(crossprod(designs[[3]], slopes(3))))),
                correlations = vapply(parts, `[[`, 0, "correlation"), seen = seen,
                present = zb_carried(fit, zb_rows(model, seq_len(model$n)), lapply(parts, `[[`, "carried")))
  if (!isTRUE(model$truncated)) return(found)
  candidates <- zb_rows(found$present, is.na(found$present$y))
  more <- zb_posterior_slopes(zb_posterior(fit, candidates), fit, candidates)
  modifyList(found, list(score = found$score + more$score, jacobian = found$jacobian + more$information))
}

# geepack's estimate: least squares for correlation^lag on the products of pairs. A part at infinity has none.
zb_step_correlation <- function(residuals, shares, lags) {
  scale <- sum(residuals^2 / pmax(shares, 1e-150)) / sum(shares)
  if (!isTRUE(scale > 1e-6)) return(0)
  pairs <- upper.tri(lags)
  products <- crossprod(residuals)[pairs] / scale
  sizes <- crossprod(shares + 0)[pairs]
  misfit <- function(value) drop(outer(value, 2 * lags[pairs], "^") %*% sizes - 2 * outer(value, lags[pairs], "^") %*% products)
  grid <- seq(-1, 1, by = 0.01)
  best <- grid[order(misfit(grid), -grid * (misfit(grid) < 0), abs(grid))[1]]
  slope <- function(value) sum((sizes * value^lags[pairs] - products) * lags[pairs] * value^(lags[pairs] - 1))
  ends <- pmin(pmax(best + c(-0.01, 0.01), -1), 1)
  if (slope(ends[1]) < 0 && slope(ends[2]) > 0) best <- uniroot(slope, ends, tol = 1e-14)$root
  min(max(best, -0.999), 0.999)
}

# The rows with offsets that add each part's `carried` residual to lambda and to pi.
zb_carried <- function(fit, rows, carried) {
  at <- zb_predictors(fit, rows)
  lambda <- exp(pmin(at$eta, 150))
  moved <- log(pmax(lambda + sqrt(lambda + lambda^2 / fit$theta) * carried[[1]], 1e-150)) - at$eta
  rows$count_offset <- rows$count_offset + moved * (carried[[1]] != 0 & rows$weights > 0)
  if (length(carried) == 1) return(rows)
  change <- sqrt(dlogis(at$zeta)) * carried[[2]]
  moved <- log(pmax(plogis(at$zeta) + change, 1e-150) / pmax(plogis(-at$zeta) - change, 1e-150)) - at$zeta
  rows$zero_offset <- rows$zero_offset + moved * (carried[[2]] != 0 & rows$weights > 0)
  rows
}

# Newton's method from `fit`. What lies at infinity there stays there.
zb_solve_step <- function(fit, model, held = NULL) zb_on_orthonormal(function(fit, model) {
  pace <- 1
  last <- 0
  for (iteration in 1:60) {
    found <- zb_step_equations(fit, model, held)
    if (iteration == 1) free <- zb_free_directions(fit, found$seen)
    score <- crossprod(free, found$score)
    step <- tryCatch(drop(solve(crossprod(free, found$jacobian %*% free), score, tol = 0)), error = function(error) NA)
    distance <- sum(abs(step * score))
    if (!is.finite(distance) || distance < 1e-10 * length(model$y)) break
    pace <- if (sum(step * last) < -0.5 * sum(last^2)) pace / 2 else min(1.2 * pace, 1)
    last <- step
    fit <- zb_stepped(fit, model, pace * drop(free %*% step) / max(1, sqrt(sum(step^2))))
  }
  c(fit[c("count", "zero", "theta")], list(correlations = found$correlations, converged = isTRUE(distance < 1e-10 * length(model$y))))
}, fit, model)
