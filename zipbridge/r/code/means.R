# ---- One fit's means -----------------------------------------------------------------------------
#
# A mean is the sum of its rows' shares times their expected values. A rate divides that by the same sum of the
# exposures. Where a level's cells are nested in it, their means are averaged on the log scale. Errors come from the
# delta method, or under the jackknife from the mean of each refit.
#
# zb_refit_by_<estimator>(ours, model) solves one table in R. It gives NULL if it cannot, and otherwise
#   fit          count, zero and theta
#   covariance   function(gradients, shifts, changes_of): of the quantities with these gradients, or NULL. `shifts` has
#                their further change without each cluster, and changes_of(fit) their change under another fit.
#                For the coefficients themselves changes_of is NULL.
# and, where the defaults do not suit,
#   expected     function(design, part): each row's expected `values`, and their `gradients` with a column for each parameter
#   freedom      as from zb_design_freedom()
#   inverse      with random effects, the covariance of the parameters
#   slack        a factor for the tolerances, where R's peer is less exact

zb_refit_by_likelihood <- function(ours, model) {
  fit <- ours[c("count", "zero", "theta")]
  if (all(ours$identified) && ours$theta_identified) fit <- zb_finished(fit, model)
  found <- zb_cluster_changes(fit, model, ours$clusters, ours$errors)
  covariance <- function(gradients, shifts, changes_of) {
    if (is.null(ours$clusters)) return(t(gradients) %*% found$inverse %*% gradients)
    if (found$lost && !is.null(changes_of)) return(NULL)
    exact <- ours$errors == "jackknife" && !is.null(changes_of)
    zb_spread(if (exact) do.call(rbind, lapply(found$refits, changes_of)) else found$changes %*% gradients + shifts, ours$errors)
  }
  list(fit = fit, covariance = covariance)
}

zb_refit_by_gee <- zb_refit_by_nested_gee <- function(ours, model) {
  found <- zb_estimate_gee(ours, model)
  if (!found$converged) return(NULL)
  pooled <- found$covariance - crossprod(found$steps)
  covariance <- function(gradients, shifts, changes_of) {
    if (!ours$errors %in% c("design", "sandwich") && !is.null(changes_of)) return(NULL)
    crossprod(found$steps %*% gradients + shifts) + t(gradients) %*% pooled %*% gradients
  }
  list(fit = found[c("count", "zero", "theta")], covariance = covariance, freedom = found$freedom, root = found)
}

# One Newton step on R's own integral. There sd is the last count coefficient, and here the last parameter.
zb_refit_by_quadrature <- function(ours, model) {
  if (!is.null(ours$clusters)) return(NULL)
  found <- zb_integrated(ours[c("count", "zero", "theta", "sd")], model, ours$groups + 1)
  sd_last <- order(seq_len(ncol(found$scores)) == ncol(model$X) + 1)
  scales <- 1 / sqrt(pmax(abs(diag(found$information)), 1e-8))
  root <- scales * zb_precision(found$information * tcrossprod(scales), list(weights = 1))$root
  inverse <- tcrossprod(root)[sd_last, sd_last]
  step <- drop(inverse %*% colSums(found$scores)[sd_last])
  fit <- zb_moved(ours, model, step[-length(step)])
  with_sd <- replace(fit, "count", list(c(fit$count, ours$sd + step[length(step)])))
  nodes <- seq(-7, 7 + ours$sd, by = 0.5 / max(ours$sd, 1))
  expected <- function(design, part) {
    each <- lapply(nodes, function(u) zb_expected(with_sd, replace(design, "X", list(cbind(design$X, u))), part))
    averaged <- function(name) Reduce(`+`, Map(function(one, weight) weight * one[[name]], each, dnorm(nodes) / sum(dnorm(nodes))))
    list(values = averaged("values"), gradients = averaged("gradients")[, sd_last, drop = FALSE])
  }
  list(fit = fit, expected = expected, covariance = function(gradients, ...) t(gradients) %*% inverse %*% gradients, inverse = inverse)
}

# glmmTMB's fit. Its parameters are taken as the coefficients, then the rest.
zb_refit_by_laplace <- zb_refit_by_bounded <- function(ours, model) {
  if (is.na(ours$loglik) || !requireNamespace("glmmTMB", quietly = TRUE)) return(NULL)
  if (zb_beyond_glmmtmb(model) && length(ours$random_terms)) return(NULL)
  found <- zb_estimate_mixed(ours, model)
  natural <- diag(length(found$parameters))
  natural[seq_len(nrow(found$jacobian)), ] <- found$jacobian
  coefficients <- drop(found$jacobian %*% found$parameters)
  inverse <- if (is.character(found$covariance)) NA * natural else natural %*% found$covariance %*% t(natural)
  covariance <- function(gradients, shifts, changes_of) {
    needs_refits <- !is.null(changes_of) && (ours$errors == "jackknife" || any(shifts != 0))
    if (!anyNA(inverse) && !needs_refits) t(gradients) %*% inverse %*% gradients
  }
  expected <- function(design, part) {
    design$effects <- lapply(ours$effects, function(text) zb_design_at(text, ours, design$frame)$X)
    at <- function(parameters) found$mean(parameters, design, part)
    list(values = at(found$parameters), gradients = zb_differences(at, found$parameters) %*% solve(natural))
  }
  count <- seq_len(ncol(model$X))
  list(fit = list(count = coefficients[count], zero = coefficients[-count], theta = ours$theta), expected = expected,
       covariance = covariance, inverse = inverse, slack = zb_mixed_tolerance[["share"]] / zb_answer_tolerance[["share_of_se"]])
}

zb_coefficients <- function(refit) {
  values <- c(refit$fit$count, refit$fit$zero)
  gradients <- diag(1, zb_size(refit), length(values))
  list(values = values, gradients = gradients, covariance = refit$covariance(gradients, 0, NULL))
}

zb_size <- function(refit) max(length(zb_parameters(refit$fit, refit$model)), nrow(refit$inverse))

# The values, covariance and gradients of the means, on the scale of the answer's link.
zb_means <- function(refit, grid, answer) {
  design <- zb_grid_design(refit$ours, refit$model, grid$frame)
  design$ceilings <- grid$ceilings
  average <- zb_average(grid, design, answer)
  rows <- if (is.null(refit$expected)) zb_expected(refit$fit, design, answer$part) else refit$expected(design, answer$part)
  slopes <- average$slopes(rows$values)
  values <- average$sums(slopes * rows$values)[, 1]
  on_logs <- answer$link != "identity"
  scale <- if (on_logs) 1 / pmax(values, 1e-300) else rep(1, length(values))
  gradients <- t(average$sums(slopes * rows$gradients) * scale)
  changes_of <- function(fit) {
    expected <- zb_row_values(fit, design, answer$part)
    refitted <- average$sums(average$slopes(expected) * expected)[, 1]
    if (on_logs) log(refitted * scale) else refitted - values
  }
  shifts <- zb_shifts(refit, grid, design, slopes * rows$values, average, scale)
  covariance <- refit$covariance(gradients, shifts, changes_of)
  stretch <- if (answer$link == "logit") 1 / (1 - values) else rep(1, length(values))
  found <- list(values = make.link(answer$link)$linkfun(pmax(values, 1e-300)), gradients = t(t(gradients) * stretch))
  if (is.null(covariance)) found else c(found, list(covariance = covariance * tcrossprod(stretch)))
}

# R's design for the rows of a grid, with the columns of the fitted `model`.
zb_grid_design <- function(ours, model, frame) {
  design <- zb_design_at(ours$formula, ours, frame)
  for (part in c("X", "Z")) design[[part]] <- design[[part]][, colnames(model[[part]]), drop = FALSE]
  c(design, model[c("family", "zeros")], list(frame = frame))
}

zb_design_at <- function(text, ours, frame) {
  whole <- zb_design(zb_anchored_formula(text, nrow(ours$frame)), rbind(ours$frame, frame), c(ours$used, rep(TRUE, nrow(frame))))
  rownames(whole$X) <- rownames(whole$Z) <- NULL  # every product would copy them
  zb_rows(whole, -seq_len(sum(ours$used)))
}

# A formula whose scale(), poly() and splines learn from the first `rows` of a table alone, wherever they stand in it.
zb_anchored_formula <- function(text, rows) {
  anchored <- function(make, apply = predict) function(x, ...) apply(make(x[seq_len(rows)], ...), x)
  either <- function(value) if (is.null(value)) FALSE else value
  scaled <- function(made, x) scale(x, either(attr(made, "scaled:center")), either(attr(made, "scaled:scale")))
  spline <- function(made, x) suppressWarnings(predict(made, x))
  functions <- list(poly = anchored(poly), scale = anchored(scale, scaled), ns = anchored(splines::ns, spline),
                    bs = anchored(splines::bs, spline))
  as.formula(gsub("splines::", "", text, fixed = TRUE), list2env(functions, parent = asNamespace("stats")))
}

# `sums` adds up each level's rows. A mean is the sum of its rows' expected values times their `slopes`.
zb_average <- function(grid, design, answer) {
  sums <- function(values) {
    found <- matrix(0, answer$levels, NCOL(values))
    found[sort(unique(grid$level)), ] <- rowsum(values, grid$level)
    found
  }
  shares <- denominators <- grid$share
  if (!is.null(answer$per)) {
    exposure <- sums(shares * exp(design$count_offset))[grid$level]
    denominators <- shares * exp(design$count_offset) / exposure
    shares <- shares * answer$per / exposure
  }
  slopes <- function(values) {
    if (is.null(grid$cell)) return(shares)
    cells <- pmax(ave(values * shares, grid$cell, FUN = sum) / ave(grid$share, grid$cell, FUN = sum), 1e-300)
    shares / cells * exp(sums(grid$share * log(cells)))[grid$level]
  }
  list(sums = sums, slopes = slopes, denominators = denominators)
}

zb_row_values <- function(fit, design, part) {
  law <- zb_law(fit, design)
  zeta <- zb_predictors(fit, design)$zeta
  switch(part, both = law$mean, count = law$lambda, zero = plogis(if (design$zeros == "hurdle") -zeta else zeta))
}

# The gradients come by the chain rule, from central differences in the two linear predictors and log(theta).
zb_expected <- function(fit, design, part) {
  step <- 1e-5
  at <- function(eta, zeta, s) {
    design$count_offset <- design$count_offset + eta
    design$zero_offset <- design$zero_offset + zeta
    zb_row_values(replace(fit, "theta", fit$theta * exp(s)), design, part)
  }
  slope <- function(eta = 0, zeta = 0, s = 0) (at(eta, zeta, s) - at(-eta, -zeta, -s)) / (2 * step)
  list(values = at(0, 0, 0),
       gradients = cbind(design$X * slope(eta = step), design$Z * slope(zeta = step), if (design$family == "negbin") slope(s = step)))
}

# A cluster with terms of its own takes its rows out of the average when it is left out. A row for each cluster.
zb_shifts <- function(refit, grid, design, contributions, average, scale) {
  if (is.null(grid$cluster)) return(0)
  standard <- zb_standardised(refit$fit, refit$model)
  members <- split(seq_along(refit$ours$clusters), refit$ours$clusters)
  places <- list(X = seq_len(ncol(design$X)), Z = ncol(design$X) + seq_len(ncol(design$Z)))
  needs <- Reduce(`+`, Map(function(part, own) {
    alone <- do.call(cbind, zb_held(standard$model[[part]], standard$model$weights, members, 1 - 1e-9))
    rowSums(abs(design[[part]] %*% (standard$jacobian[own, own, drop = FALSE] %*% alone)) > 1e-5)
  }, names(places), places))
  levels <- factor(grid$level, seq_along(scale))
  by_cluster <- function(values) tapply(values, list(levels, factor(grid$cluster, seq_along(members))), sum, default = 0)
  values <- average$sums(contributions)[, 1]
  shifts <- (values - by_cluster(contributions)) / pmax(1 - by_cluster(average$denominators), 1e-9) - values
  t(shifts * scale * (average$sums(needs)[, 1] > 0))
}
