# ---- Generalised estimating equations ------------------------------------------------------------
#
# Two estimators: "gee", with a working correlation, and "nested_gee", the design's analysis of the overall mean.
# R solves each one's equations for itself, and derives the errors and the degrees of freedom from its own root.

zb_longest_cluster <- 1500  # rows; factoring a longer one's covariance in every iteration takes many minutes
zb_most_for_clubsandwich <- 2000  # rows; its degrees of freedom take time in the square of the clusters

zb_members <- function(codes) unname(split(seq_along(codes), codes))
zb_cluster_codes <- function(ours) if (is.null(ours$clusters)) seq_along(ours$y) - 1 else ours$clusters

# The directions that these rows of a standardised design determine.
zb_column_space <- function(columns) {
  found <- eigen(crossprod(columns), symmetric = TRUE)
  found$vectors[, found$values > 1e-11 * found$values[1], drop = FALSE]
}

# R's own root of the equations, with its errors. `observed` marks the rows to use. The list has the `covariance` of
# the coefficients and any log(theta). For the design's errors that is crossprod(steps) + pooled, with a row of `steps`
# for each cluster, and `freedom` is a function of gradients, as for zb_design_freedom().
zb_estimate_gee <- function(ours, model, observed = NULL) {
  model$weights <- model$weights / mean(model$weights)
  standard <- zb_standardised(ours, model)
  kept <- if (is.null(observed)) seq_along(model$y) else which(observed)
  layout <- lapply(list(clusters = zb_cluster_codes(ours), subjects = ours$subjects, series = ours$series, waves = ours$waves), `[`, kept)
  some <- zb_rows(standard$model, kept)
  # zipbridge's estimate is a start only for the table that it was fitted to.
  start <- if (is.null(observed)) standard$fit else zb_climb(zb_level_start(standard$fit, some), some)
  found <- if (ours$estimator == "nested_gee") zb_solve_nested(start, some, layout) else zb_solve_correlated(start, some, layout, ours$correlation)

  size <- ncol(standard$jacobian)
  jacobian <- rbind(standard$jacobian, if (model$family == "negbin") diag(size)[size, ])
  coefficients <- drop(standard$jacobian %*% zb_parameters(found$fit, model))
  result <- list(count = coefficients[seq_len(ncol(model$X))], zero = coefficients[-seq_len(ncol(model$X))],
                 theta = found$fit$theta, working = found$working, converged = found$converged)
  if (ours$errors == "design") {
    result$whitened <- found$whitened()
    result$to_coefficients <- jacobian[, seq_len(ncol(model$X)), drop = FALSE] %*% result$whitened$basis
    errors <- zb_moderated(result$whitened, t(result$to_coefficients))
    steps <- matrix(0, max(zb_cluster_codes(ours)) + 1, nrow(jacobian))
    steps[errors$codes + 1, ] <- errors$steps
    result <- c(result, list(steps = steps, pooled = errors$pooled, freedom = errors$freedom))
  } else {
    changes <- zb_gee_changes(found, some, layout, ours)
    result$inexact <- isTRUE(attr(changes, "inexact"))
    changes <- changes %*% t(jacobian)
    if (ours$errors != "sandwich") changes <- sweep(changes, 2, colMeans(changes)) * sqrt(1 - 1 / nrow(changes))
    result <- c(result, list(steps = changes, pooled = 0))
  }
  result$covariance <- crossprod(result$steps) + result$pooled
  result
}

# R's root, unless the check of an analysis has found it already.
zb_root <- function(ours, model) if (is.null(ours[["root"]])) zb_estimate_gee(ours, model) else ours[["root"]]

# Whether each coefficient rests on one cluster, and so has no error.
zb_lone_in_gee <- function(ours, model, own) {
  if (is.null(ours$clusters)) return(FALSE)
  rows <- zb_informative(own, model)
  model$weights <- model$weights / mean(model$weights)
  standard <- zb_standardised(ours, model)
  lone <- zb_rests_on_one_cluster(standard$model, zb_members(ours$clusters), standard$jacobian)
  if (ours$errors != "design" || any(lone) || length(rows) == length(model$y)) return(lone)
  # Beside a group of zeros, a cluster may be left alone among the rest.
  basis <- zb_column_space(standard$model$X[rows, , drop = FALSE])
  live <- zb_rows(standard$model, rows)
  live$X <- live$X %*% basis
  zb_rests_on_one_cluster(live, zb_members(ours$clusters[rows]), standard$jacobian[, seq_len(nrow(basis)), drop = FALSE] %*% basis)
}

# Every mean the same, so that nothing starts at infinity.
zb_level_start <- function(fit, model) {
  level <- log((sum(model$y) + 0.5) / sum(exp(model$count_offset)))
  count <- qr.coef(qr(model$X), rep(level, length(model$y)))
  list(count = ifelse(is.na(count), 0, count), zero = 0 * fit$zero, theta = if (model$family == "negbin") 1 else fit$theta)
}

# The rows outside any group of zeros whose mean runs to 0.
zb_informative <- function(fit, model) which(model$y > 0 | zb_predictors(fit, model)$eta > log(1e-7))

# ---- The design's analysis -----------------------------------------------------------------------
#
# y / mu - 1 has the working covariance diag(1 / mu + alpha) + tau_subject (same subject) + tau_cluster. Each of the
# three solves the restricted normal likelihood's equation in its own stratum, or else is 0.

zb_solve_nested <- function(fit, model, layout) {
  rows <- zb_informative(fit, model)
  basis <- zb_column_space(model$X[rows, , drop = FALSE])
  model <- zb_rows(model, rows)
  X <- model$X %*% basis
  levels <- lapply(list(seq_along(rows), layout$subjects[rows], layout$clusters[rows]), function(codes) match(codes, unique(codes)))
  levels <- levels[lengths(levels) > 0]
  levels <- levels[!duplicated(vapply(levels, max, 0))]
  clusters <- levels[[length(levels)]]
  cluster_weights <- as.vector(tapply(model$weights, clusters, mean))
  weights <- model$weights / cluster_weights[clusters]
  cluster_weights <- cluster_weights / mean(cluster_weights)

  components <- rep(0.3, length(levels))
  pace <- 1 + 0 * components
  last <- 0 * components
  for (iteration in 1:500) {
    mu <- exp(zb_predictors(fit, model)$eta)
    relative <- model$y / mu - 1
    strata <- function(columns) zb_strata(columns, mu, weights, components, levels, cluster_weights)
    effects <- relative - zb_nested_solve(relative, mu, weights, components, levels) / (mu * weights)
    design <- strata(X)
    columns <- do.call(rbind, design$values)
    residuals <- strata(cbind(relative))$values
    jacobian <- crossprod(columns, do.call(rbind, strata(X * (1 + effects))$values))
    score <- crossprod(columns, unlist(residuals))
    step <- drop(solve(jacobian, score))
    if (sum(step * score) < 0) step <- drop(solve(crossprod(columns), score))
    inverse <- solve(crossprod(columns))
    growth <- Map(function(variances, k) 1 / variances / if (k == 1) weights else 1, design$variances, seq_along(levels))
    matched <- vapply(seq_along(levels), function(k) {
      expected <- design$expected[[k]] - rowSums((design$values[[k]] %*% inverse) * design$values[[k]])
      if (sum(expected) <= 1e-3) return(0)
      max(components[k] + sum(growth[[k]] * (residuals[[k]]^2 - expected)) / sum(growth[[k]]^2 * expected), 0)
    }, 0)
    change <- matched - components
    converged <- max(abs(step), abs(change) / (1 + components)) < 1e-8
    if (converged) break
    pace <- ifelse(change * last < -0.5 * last^2, pace / 2, pmin(1.2 * pace, 1))
    components <- components + pace * change
    last <- change
    fit$count <- fit$count + drop(basis %*% step) / max(1, abs(X %*% step))
  }
  top <- length(levels)
  whitened <- function() list(
    columns = columns, residuals = unlist(residuals), basis = basis, jacobian = jacobian,
    clusters = unlist(lapply(levels, function(codes) clusters[!duplicated(codes)])), codes = unique(layout$clusters[rows]),
    levels = 1 + components[top] * drop(residuals[[top]]) / sqrt(cluster_weights * design$variances[[top]]),
    multiplied = unlist(Map(`*`, c(components[-top], 0), growth)),
    alike = diff(range(cluster_weights)) < 1e-8
  )
  list(fit = fit, working = components, converged = converged, whitened = whitened)
}

# The inverse of the working covariance times `values`, by Sherman and Morrison's formula at each level in turn.
zb_nested_solve <- function(values, mu, weights, components, levels) {
  solved <- cbind(values, 1) * weights / (1 / mu + components[1])
  for (k in seq_along(levels)[-1]) {
    sums <- components[k] * rowsum(solved, levels[[k]])
    solved <- solved - solved[, 2] * (sums / (1 + sums[, 2]))[levels[[k]], , drop = FALSE]
  }
  unname(solved[, 1])
}

# At each level, the weighted means less those of the level above, over their standard deviations.
zb_strata <- function(columns, mu, weights, components, levels, cluster_weights) {
  variance <- (1 / mu + components[1]) / weights
  found <- list(values = list(), variances = list(), expected = list())
  for (k in seq_along(levels)) {
    firsts <- !duplicated(levels[[k]])
    departures <- columns
    found$variances[[k]] <- variance
    found$expected[[k]] <- 1
    if (k < length(levels)) {
      above <- levels[[k + 1]][firsts]
      totals <- as.vector(rowsum(1 / variance, above))
      columns <- rowsum(columns / variance, above) / totals
      departures <- departures - columns[above, , drop = FALSE]
      found$expected[[k]] <- 1 - 1 / (variance * totals[above])
      variance <- 1 / totals + components[k + 1]
    }
    found$values[[k]] <- unname(departures * sqrt(cluster_weights[levels[[length(levels)]][firsts]] / found$variances[[k]]))
  }
  found
}

# CR2 by cluster, with the share 1 - w of the variance of the clusters' means taken from their pooled scatter.
# The last rows of `whitened` are those means. `to_coefficients` has each coefficient's gradient in its parameters.
zb_moderated <- function(whitened, to_coefficients) {
  clusters <- whitened$clusters
  size <- max(clusters)
  means <- length(clusters) - size + seq_len(size)
  roots <- sqrt(whitened$levels)[clusters]
  decomposed <- qr(whitened$columns * roots, tol = 0)
  Q <- qr.Q(decomposed)
  own <- (whitened$columns * roots) %*% solve(t(whitened$jacobian), to_coefficients)
  leverages <- rowSums(Q[means, , drop = FALSE]^2)
  residual_df <- size - sum(leverages)
  shares <- rep(1, size)
  if (residual_df > 1e-3) {
    shares <- ifelse(leverages > 1 - 1e-6, 0, if (whitened$alike) residual_df / (residual_df + 4 * sum(leverages)) else 1)
  }
  own[means, ] <- own[means, ] * sqrt(shares)
  pooled <- crossprod(sqrt(1 - shares) * Q[means, , drop = FALSE] %*% backsolve(qr.R(decomposed), to_coefficients, transpose = TRUE))
  residual_df <- max(residual_df, 1e-3)
  # Within a cluster that runs high the residuals scatter all the more, which lowers the degrees of freedom.
  relative <- whitened$levels * sum(whitened$levels) / sum(whitened$levels^2)
  adjusted <- cbind(whitened$residuals / roots, own * sqrt(1 + whitened$multiplied * (relative[clusters] - 1)))
  for (rows in zb_members(clusters)) {
    block <- svd(Q[rows, , drop = FALSE], nv = 0)
    stretch <- ifelse(block$d^2 > 1 - 1e-6, 0, 1 / sqrt(pmax(1 - block$d^2, 1e-6)))
    adjusted[rows, ] <- adjusted[rows, ] + block$u %*% ((stretch - 1) * crossprod(block$u, adjusted[rows, , drop = FALSE]))
  }
  probes <- adjusted[, -1, drop = FALSE]
  freedom <- function(gradients) {
    unadjusted <- colSums((own %*% gradients)^2) + colSums(gradients * (pooled %*% gradients))
    if (ncol(gradients) > size || !all(unadjusted > 0)) return(list(df = NA_real_, factor = NA_real_))
    gradients <- sweep(gradients, 2, sqrt(unadjusted), "/")
    zb_moments_to_f(probes %*% gradients, crossprod(gradients, pooled %*% gradients), Q, clusters, means, residual_df)
  }
  list(steps = -rowsum(own * adjusted[, 1], clusters), codes = whitened$codes, freedom = freedom,
       pooled = pooled * sum(whitened$residuals[means]^2) / residual_df)
}

# The estimated covariance is sum(z z') + pooled * mean square, where z = probes' residuals within each cluster. Its two
# moments under the working model are matched to a mean square on a degrees of freedom times a Wishart matrix on b.
zb_moments_to_f <- function(probes, pooled, Q, clusters, means, residual_df) {
  none <- list(df = NA_real_, factor = NA_real_)
  k <- ncol(probes)
  through_fit <- matrix(vapply(seq_len(k), function(s) c(rowsum(Q * probes[, s], clusters)), numeric(length(means) * ncol(Q))), ncol = k)
  expected <- eigen(crossprod(probes) - crossprod(through_fit) + pooled, symmetric = TRUE)
  if (expected$values[k] < 1e-6) return(none)
  root <- sweep(expected$vectors, 2, sqrt(expected$values), "/")
  probes <- probes %*% root
  pooled <- crossprod(root, pooled %*% root) / residual_df
  fitted <- lapply(seq_len(k), function(s) matrix(through_fit %*% root[, s], length(means)))
  at_means <- Q[means, , drop = FALSE]

  # Sums over all pairs of clusters of the products of two matrices of the form diag(d) - a b'.
  product <- function(one, other) {
    size <- nrow(one$a)
    off <- if (size < ncol(one$a)) sum(tcrossprod(one$a, one$b) * tcrossprod(other$a, other$b)) else sum(crossprod(one$a, other$a) * crossprod(one$b, other$b))
    off + sum(one$d * other$d - one$d * rowSums(other$a * other$b) - other$d * rowSums(one$a * one$b))
  }
  own <- lapply(seq_len(k), function(s) rowsum(probes * probes[, s], clusters))
  among_z <- function(s, t) list(d = own[[s]][, t], a = fitted[[s]], b = fitted[[t]])
  with_means <- function(s) list(d = probes[means, s], a = fitted[[s]], b = at_means)
  among_means <- list(d = 1 + numeric(length(means)), a = at_means, b = at_means)
  squares <- product(among_means, among_means)
  of_trace <- 2 * squares * sum(diag(pooled))^2
  of_all <- 2 * squares * sum(pooled^2)
  for (s in seq_len(k)) for (t in seq_len(k)) {
    across <- product(with_means(s), with_means(t))
    of_trace <- of_trace + 2 * product(among_z(s, t), among_z(s, t)) + 4 * (s == t) * across * sum(diag(pooled))
    of_all <- of_all + product(among_z(s, s), among_z(t, t)) + product(among_z(s, t), among_z(t, s)) + 4 * across * pooled[s, t]
  }
  if (k == 1) return(list(df = max(2 / of_all, 1), factor = 1))
  over_b <- min(max((k * of_all - of_trace) / (k * (k - 1) * (k + 2)), 0), of_all / (k * (k + 1)))
  factor <- 1 - (k - 1) * over_b
  df <- 1 / ((of_all - k * (k + 1) * over_b) / (2 * k) + over_b / factor)
  if (factor > 0 && df >= 1) list(df = df, factor = factor) else none
}

# ---- A working correlation -----------------------------------------------------------------------
#
# Each part's equations are X' a R^-1 (s / a) = 0, where s has the rows' likelihood scores in its linear predictor and
# a^2 their information had the structural zeros been known. theta solves its likelihood equation.

zb_solve_correlated <- function(fit, model, layout, correlation) {
  free <- zb_free_directions(fit, model)
  pace <- 1
  last <- 0
  for (iteration in 1:500) {
    found <- zb_gee_equations(fit, model, layout, correlation)
    jacobian <- crossprod(free, found$jacobian(seq_along(model$y)) %*% free)
    score <- crossprod(free, colSums(found$scores))
    inverse <- MASS::ginv(jacobian, 1e-14)
    step <- drop(inverse %*% score)
    converged <- sum(abs(step * score)) < 1e-14 * length(model$y)
    if (converged) break
    pace <- if (sum(step * last) < -0.5 * sum(last^2)) pace / 2 else min(1.2 * pace, 1)
    last <- step
    fit <- zb_moved(fit, model, pace * drop(free %*% step) / max(1, sqrt(sum(step^2))))
  }
  whitened <- function() {
    informative <- zb_informative(fit, model)
    codes <- sort(unique(layout$clusters[informative]))
    rows <- layout$clusters %in% codes
    basis <- zb_column_space(model$X[informative, , drop = FALSE])
    columns <- found$parts[[1]]$columns[rows, , drop = FALSE] %*% basis
    list(columns = rbind(columns, matrix(0, length(codes), ncol(basis))), residuals = c(found$parts[[1]]$residuals[rows], 0 * codes),
         clusters = c(match(layout$clusters[rows], codes), seq_along(codes)), codes = codes, basis = basis,
         jacobian = crossprod(columns), levels = 1 + 0 * codes, multiplied = 0, alike = FALSE)
  }
  list(fit = fit, working = unlist(lapply(found$parts, `[`, c("scale", "correlation"))), converged = converged,
       equations = found, free = free, jacobian = jacobian, inverse = inverse, whitened = whitened)
}

# What lies at infinity stays there. Away from the likelihood's maximum its curvature may have either sign.
zb_free_directions <- function(fit, model) {
  curvature <- eigen(zb_slopes(fit, model)$information / sum(model$weights), symmetric = TRUE)
  curvature$vectors[, abs(curvature$values) >= max(1e-7, 1e-13 * curvature$values[1]), drop = FALSE]
}

zb_gee_equations <- function(fit, model, layout, correlation) {
  terms <- zb_row_terms(fit, model)
  law <- zb_law(fit, model)
  information <- law$lambda / (1 + law$lambda / fit$theta)
  log_f0 <- zb_log_count(0, law$lambda, fit$theta)
  counted <- ifelse(model$y > 0 | model$zeros == "none", 1, exp(law$log_scale + log_f0) / pmax(law$p_zero, 1e-150))
  if (model$zeros == "hurdle") {
    above <- pmax(-expm1(log_f0), 1e-150)
    information <- information / above * (1 - information * exp(log_f0) / above)
    counted <- as.numeric(model$y > 0)
  }
  designs <- list(model$X, model$Z, matrix(1, length(model$y), model$family == "negbin"))
  slopes <- function(k) -do.call(cbind, lapply(1:3, function(j) designs[[j]] * terms$second[, k, j]))
  series <- zb_members(layout$series)
  part <- function(k, information, shares) {
    a <- sqrt(pmax(model$weights * information, 1e-150))
    pearson <- terms$first[, k] / a / sqrt(model$weights) / pmax(shares, 1e-150)
    working <- zb_working(pearson, model$weights * shares, series, layout$waves)
    stacked <- cbind(designs[[k]] * a, terms$first[, k] / a, slopes(k) / a)
    for (rows in series) {
      stacked[rows, ] <- backsolve(chol(working$correlation^zb_lags(rows, layout$waves)), stacked[rows, , drop = FALSE], transpose = TRUE)
    }
    size <- ncol(designs[[k]])
    c(working, list(columns = stacked[, seq_len(size), drop = FALSE], residuals = stacked[, size + 1], slopes = stacked[, -seq_len(size + 1), drop = FALSE]))
  }
  parts <- list(part(1, information, counted))
  if (model$zeros != "none") parts[[2]] <- part(2, dlogis(zb_predictors(fit, model)$zeta), 1)
  all <- c(parts, list(list(columns = designs[[3]], residuals = terms$first[, 3], slopes = slopes(3))))
  list(parts = parts, scores = do.call(cbind, lapply(all, function(one) one$columns * one$residuals)),
       jacobian = function(rows) do.call(rbind, lapply(all, function(one) crossprod(one$columns[rows, , drop = FALSE], one$slopes[rows, , drop = FALSE]))))
}

# Every exchangeable lag is 1.
zb_lags <- function(rows, waves) if (is.null(waves)) 1 - diag(length(rows)) else abs(outer(waves[rows], waves[rows], "-"))

# geepack's estimates: the mean square, and least squares for correlation^lag on the products of pairs.
zb_working <- function(pearson, weights, series, waves) {
  scale <- sum(weights * pearson^2) / max(sum(weights), 1e-300)
  weighted <- weights * pearson / sqrt(max(scale, 1e-300))
  sums <- do.call(rbind, lapply(series, function(rows) {
    rowsum(cbind(c(tcrossprod(weighted[rows])), c(tcrossprod(weights[rows]))), c(zb_lags(rows, waves)))
  }))
  sums <- rowsum(sums, as.numeric(rownames(sums)))[-1, , drop = FALSE]
  if (!any(sums[, 2] > 0)) return(list(scale = scale, correlation = 0))
  lags <- as.numeric(rownames(sums))
  grid <- seq(1, -1, length.out = 201)
  best <- which.min(round(vapply(grid, function(value) sum(sums[, 2] * value^(2 * lags) - 2 * sums[, 1] * value^lags), 0) / sum(sums[, 2]), 12))
  slope <- function(value) sum((sums[, 2] * value^lags - sums[, 1]) * lags * value^(lags - 1))
  ends <- grid[c(min(best + 1, 201), max(best - 1, 1))]
  found <- if (slope(ends[1]) < 0 && slope(ends[2]) > 0) uniroot(slope, ends, tol = 1e-14)$root else grid[best]
  lowest <- if (is.null(waves)) -1 / max(lengths(series) - 1, 1) else -1
  list(scale = scale, correlation = min(max(found, 0.999 * lowest), 0.999))
}

# The change in the parameters without each cluster: to first order, after one Newton step, or by a refit.
zb_gee_changes <- function(found, model, layout, ours) {
  members <- zb_members(layout$clusters)
  free <- found$free
  scores <- rowsum(found$equations$scores, layout$clusters) %*% free
  changes <- -scores %*% t(free %*% found$inverse)
  if (ours$errors == "sandwich") return(changes)
  bread <- eigen((found$jacobian + t(found$jacobian)) / 2, symmetric = TRUE)
  root <- sweep(bread$vectors, 2, sqrt(abs(bread$values)), "/")
  symmetriser <- bread$vectors %*% (abs(bread$values) * t(bread$vectors)) %*% found$inverse
  for (cluster in if (ours$errors == "jackknife") seq_along(members) else zb_heavy(found$fit, model, members)) {
    rows <- members[[cluster]]
    own <- symmetriser %*% crossprod(free, found$equations$jacobian(rows) %*% free)
    shares <- eigen(t(root) %*% ((own + t(own)) / 2) %*% root, symmetric = TRUE)
    directions <- root %*% shares$vectors
    changes[cluster, ] <- -free %*% directions %*% (crossprod(directions, symmetriser %*% scores[cluster, ]) / (1 - pmin(shares$values, 0.8)))
    if (ours$errors != "jackknife") next
    rest <- zb_rows(model, -rows)
    refit <- zb_solve_correlated(zb_climb(found$fit, rest), rest, lapply(layout, `[`, -rows), ours$correlation)
    change <- zb_parameters(refit$fit, rest) - zb_parameters(found$fit, rest)
    if (ncol(refit$free) == ncol(free)) changes[cluster, ] <- change else attr(changes, "inexact") <- TRUE
  }
  changes
}

# ---- Degrees of freedom from the design ----------------------------------------------------------

# A function of gradients, with a row for each coefficient and a column for each quantity, that gives list(df, factor)
# for their joint test; for one quantity, its own df. A model with random effects needs its own `covariance`.
zb_design_freedom <- function(ours, model, observed = NULL, covariance = NULL) {
  if (ours$errors == "design") return(zb_estimate_gee(ours, model, observed)$freedom)
  model$weights <- model$weights / mean(model$weights)
  standard <- zb_standardised(modifyList(ours, list(theta = 1)), modifyList(model, list(family = "poisson")))
  size <- nrow(covariance)
  coefficients <- seq_len(nrow(standard$jacobian))
  jacobian <- diag(size)
  jacobian[coefficients, coefficients] <- standard$jacobian
  covariance <- solve(jacobian, t(solve(jacobian, covariance)))
  pieces <- list()
  for (part in c("X", "Z")) {
    places <- seq_len(ncol(model[[part]])) + if (part == "Z") ncol(model$X) else 0
    for (piece in if (length(places)) zb_contained(standard$model[[part]], ours$strata)) {
      pieces[[length(pieces) + 1]] <- list(directions = diag(size)[, places, drop = FALSE] %*% piece$directions, df = piece$df)
    }
  }
  pieces <- c(pieces, list(list(directions = diag(size)[, -coefficients, drop = FALSE], df = min(vapply(pieces, `[[`, 0, "df")))))
  function(gradients) {
    variances <- lapply(pieces, function(piece) {
      inside <- tcrossprod(piece$directions) %*% crossprod(jacobian, gradients)
      crossprod(inside, covariance %*% inside)
    })
    shares <- vapply(variances, function(variance) sum(MASS::ginv(Reduce(`+`, variances), 1e-15) * variance), 0)
    list(df = sum(shares)^2 / sum(shares^2 / vapply(pieces, `[[`, 0, "df")), factor = 1)
  }
}

# Divides one part's orthonormal columns among the strata, those with fewest degrees of freedom first.
zb_contained <- function(columns, strata) {
  strata <- lapply(strata, function(stratum) {
    codes <- stratum$codes + 1
    effect <- if (is.null(stratum$slope)) 1 + 0 * codes else stratum$slope
    multiples <- rowsum(columns * effect, codes) / pmax(as.vector(rowsum(effect^2, codes)), 1e-300)
    rest <- eigen(crossprod(columns - multiples[codes, , drop = FALSE] * effect) / nrow(columns), symmetric = TRUE)
    inside <- rest$vectors[, rest$values < 1e-9, drop = FALSE]
    c(stratum, list(inside = inside, spare = max(codes) - ncol(inside)))
  })
  df <- vapply(strata, function(one) {
    holds <- function(other) identical(other$slope, one$slope) && max(other$codes) < max(one$codes) && nrow(unique(cbind(one$codes, other$codes))) == max(one$codes) + 1
    coarser <- vapply(Filter(holds, strata), `[[`, 0, "spare")
    one$spare - if (length(coarser)) max(coarser) else 0
  }, 0)
  counted <- df > 0 | vapply(strata, `[[`, TRUE, "is_random")
  left <- diag(ncol(columns))
  pieces <- list()
  for (place in intersect(order(df, vapply(strata, function(one) !is.null(one$slope), TRUE)), which(counted))) {
    inside <- strata[[place]]$inside
    if (!is.null(strata[[place]]$slope)) inside <- inside - tcrossprod(colMeans(columns)) %*% inside
    if (!ncol(left)) break
    reached <- eigen(tcrossprod(crossprod(left, inside)), symmetric = TRUE)
    pieces[[length(pieces) + 1]] <- list(directions = left %*% reached$vectors[, reached$values > 1e-9, drop = FALSE], df = max(df[place], 1))
    left <- left %*% reached$vectors[, reached$values <= 1e-9, drop = FALSE]
  }
  c(pieces, list(list(directions = left, df = max(nrow(columns) - ncol(columns) - sum(pmax(df[counted], 0)), df[counted], 1))))
}

# ---- The checks ----------------------------------------------------------------------------------

zb_check_by_nested_gee <- function(ours, model) {
  if (all(model$y == 0)) return(list(zb_unchecked("all", "every count is 0")))
  own <- zb_root(ours, model)
  c(zb_compare_gee(ours, model, own), list(zb_compare("variance components", ours$components, own$working, "fitted")))
}

zb_check_by_gee <- function(ours, model) {
  if (all(model$y == 0)) return(list(zb_unchecked("all", "every count is 0")))
  if (max(table(ours$series)) > zb_longest_cluster) return(list(zb_unchecked("all", "a cluster is too long for R to factor its covariance")))
  own <- zb_root(ours, model)
  rows <- zb_compare_gee(ours, model, own)
  # A zero part that lies wholly at infinity leaves only rounding error to correlate.
  parts <- if (any(ours$identified[-seq_along(ours$count)])) 1:4 else 1:2
  working <- zb_compare("scales and correlations", c(rbind(ours$scales, ours$correlations))[parts], own$working[parts], "fitted")
  c(rows, list(working), zb_check_by_geepack(ours, model), zb_check_by_clubsandwich(ours, own))
}

zb_compare_gee <- function(ours, model, own) {
  if (!own$converged) return(list(zb_unchecked("all", "the equations did not converge in R")))
  note <- "R's own root of the estimating equations"
  terms <- which(ours$identified)
  errors <- sqrt(diag(own$covariance))[seq_along(ours$terms)]
  allowed <- pmax(zb_tolerance[["coefficient"]], zb_tolerance[["share_of_se"]] * ours$se, na.rm = TRUE)
  rows <- lapply(terms, function(term) zb_compare(ours$terms[term], c(ours$count, ours$zero)[term], c(own$count, own$zero)[term], allowed[term], note))
  rows$means <- zb_compare("fitted means", ours$mean, zb_law(own, model)$mean, "fitted", note)
  if (isTRUE(own$inexact)) {
    return(c(rows, list(zb_unchecked("standard errors", "a term runs to infinity when some cluster is left out"))))
  }
  lone <- zb_lone_in_gee(ours, model, own)
  errors[lone | errors < 1e-8 & is.na(ours$se)] <- NA
  rows <- c(rows, zb_compare_errors(ours, diag(errors^2, length(errors)), note))
  if (ours$errors != "design") return(rows)
  terms <- terms[!is.na(ours$df[terms])]
  df <- vapply(terms, function(term) own$freedom(diag(nrow(own$covariance))[, term, drop = FALSE])$df, 0)
  if (any(lone)) df[is.na(df)] <- max(ours$clusters)
  c(rows, list(zb_compare("degrees of freedom", ours$df[terms], df, "fitted")))
}

# Of a model with random effects, whose errors its own check has confirmed.
zb_check_containment <- function(ours, model) {
  terms <- which(!is.na(ours[["df"]]))
  if (is.null(ours$strata) || !length(terms)) return(list())
  freedom <- zb_design_freedom(ours, model, covariance = ours$model_covariance)
  df <- vapply(terms, function(term) freedom(diag(length(ours$terms))[, term, drop = FALSE])$df, 0)
  list(zb_compare("degrees of freedom", ours$df[terms], df, "fitted"))
}

# geepack has Poisson variance, no zero part, and working correlations that span the clusters.
zb_check_by_geepack <- function(ours, model) {
  applies <- model$zeros == "none" && model$family == "poisson" && max(ours$series) == max(ours$clusters)
  if (!applies || !all(ours$identified) || ours$at_limit || max(table(ours$series)) > 100) return(list())
  if (!requireNamespace("geepack", quietly = TRUE)) return(list(zb_unchecked("geepack's fit", "geepack is not installed")))
  rows <- if (is.null(ours$waves)) order(ours$clusters) else order(ours$clusters, ours$waves)
  sorted <- zb_rows(model, rows)
  scaling <- zb_rescaling(sorted$X)
  X <- sorted$X %*% scaling
  colnames(X) <- ours$terms
  found <- geepack::geese.fit(
    X, sorted$y, ours$clusters[rows], sorted$count_offset, weights = sorted$weights, family = poisson(),
    waves = if (!is.null(ours$waves)) as.integer(ours$waves[rows] + 1), corstr = ours$correlation,
    control = geepack::geese.control(epsilon = 1e-10, maxit = 200)
  )
  if (found$error != 0) return(list(zb_unchecked("geepack's fit", "geepack did not converge")))
  errors <- sqrt(diag(scaling %*% found$vbeta %*% t(scaling)))
  allowed <- pmax(zb_tolerance[["coefficient"]], zb_tolerance[["share_of_se"]] * errors)
  known <- !is.na(ours$se) & ours$errors == "sandwich"
  list(zb_compare("geepack's coefficients", ours$count, drop(scaling %*% found$beta), allowed),
       zb_compare("geepack's scale and correlation", c(ours$scales, ours$correlations), unname(c(found$gamma, found$alpha)), "fitted"),
       zb_compare("geepack's errors", ours$se[known], errors[known], zb_tolerance[["se"]] * errors[known]))
}

# With a working correlation the design's errors are not moderated, and so are CR2 of the whitened regression.
zb_check_by_clubsandwich <- function(ours, own) {
  if (ours$errors != "design" || length(ours$y) > zb_most_for_clubsandwich) return(list())
  terms <- which(!is.na(ours$df))
  if (!length(terms)) return(list())
  if (!requireNamespace("clubSandwich", quietly = TRUE)) return(list(zb_unchecked("clubSandwich's errors", "clubSandwich is not installed")))
  whitened <- own$whitened
  regression <- lm(whitened$residuals ~ 0 + whitened$columns)
  covariance <- clubSandwich::vcovCR(regression, whitened$clusters, type = "CR2")
  found <- clubSandwich::linear_contrast(regression, covariance, own$to_coefficients[terms, , drop = FALSE])
  list(zb_compare("clubSandwich's errors", ours$se[terms], found$SE, zb_tolerance[["se"]] * found$SE),
       zb_compare("clubSandwich's degrees of freedom", ours$df[terms], pmax(found$df, 1), "fitted"))
}
