# ---- Standard errors -----------------------------------------------------------------------------
#
# With H the information, G clusters, and d the change in the coefficients when one is left out:
#
#   model        H^-1
#   sandwich     G / (G - 1) sum d d'               d = -H^-1 (the cluster's score), as in sandwich::vcovCL
#   jackknife    (G - 1) / G sum (d - mean d)^2     d from a refit
#   linearised   the same                           d from one Newton step for a heavy cluster, else as in the sandwich

zb_covariance <- function(fit, model, clusters = NULL, errors = "sandwich") {
  found <- zb_cluster_changes(fit, model, clusters, errors)
  coefficients <- seq_len(ncol(model$X) + ncol(model$Z))
  if (is.null(clusters)) return(found$inverse[coefficients, coefficients, drop = FALSE])
  covariance <- zb_spread(found$changes[, coefficients, drop = FALSE], errors)
  covariance[found$lone, ] <- covariance[, found$lone] <- NA
  covariance
}

zb_spread <- function(changes, errors) {
  size <- nrow(changes)
  if (errors == "sandwich") return(crossprod(changes) * size / (size - 1))
  crossprod(sweep(changes, 2, colMeans(changes))) * (size - 1) / size
}

# For the coefficients and log(theta): H^-1 as `inverse`, and d as `changes`, with a row for each cluster. Also the
# jackknife's `refits`, whether any of them `lost` a term, and which coefficients rest on a `lone` cluster.
zb_cluster_changes <- function(fit, model, clusters, errors) {
  given <- fit
  standard <- zb_standardised(fit, model)
  fit <- standard$fit
  model <- standard$model
  jacobian <- diag(ncol(standard$jacobian))
  jacobian[seq_len(nrow(standard$jacobian)), ] <- standard$jacobian
  slopes <- zb_slopes(fit, model)
  if (model$zeros == "none") slopes$information <- zb_expected_information(fit, model, slopes$information)
  precision <- zb_precision(slopes$information, model)
  inverse <- tcrossprod(precision$root)
  found <- list(inverse = jacobian %*% inverse %*% t(jacobian), refits = list(), lost = FALSE)
  if (is.null(clusters)) return(found)

  members <- split(seq_along(clusters), match(clusters, unique(clusters)))
  scores <- rowsum(slopes$scores, match(clusters, unique(clusters)))
  if (errors == "sandwich" && model$family == "negbin") scores[, ncol(scores)] <- 0  # as in sandwich::estfun
  changes <- -scores %*% inverse %*% t(jacobian)
  for (cluster in switch(errors, jackknife = seq_along(members), linearised = zb_heavy(fit, model, members))) {
    rows <- members[[cluster]]
    refit <- if (errors == "jackknife") zb_refit(fit, zb_rows(model, -rows), jacobian)
    if (is.null(refit) || ncol(refit$flat) > ncol(precision$flat)) {
      changes[cluster, ] <- jacobian %*% zb_step_without(fit, zb_rows(model, rows), precision$root)
      found$lost <- !is.null(refit)
    }
    if (is.null(refit)) next
    changes[cluster, refit$finite] <- refit$change[refit$finite]
    found$refits[[cluster]] <- zb_moved(given, model, refit$change)
  }
  c(found, list(changes = changes, lone = zb_rests_on_one_cluster(model, members, standard$jacobian)))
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
zb_refit <- function(fit, rest, jacobian) {
  refit <- zb_climb(fit, rest)
  flat <- zb_precision(zb_slopes(refit, rest)$information, rest)$flat
  if (ncol(flat)) {  # what lay at infinity may be finite on these rows, and out there no slope leads back
    flat <- sweep(flat, 2, sqrt(colSums(flat^2)), "/")
    rival <- zb_climb(zb_moved(refit, rest, -0.8 * drop(flat %*% crossprod(flat, zb_parameters(refit, rest)))), rest)
    if (zb_loglik(rival, rest) > zb_loglik(refit, rest) + 1e-8 * mean(rest$weights)) refit <- rival
  }
  precision <- zb_precision(zb_slopes(refit, rest)$information, rest)
  list(change = drop(jacobian %*% (zb_parameters(refit, rest) - zb_parameters(fit, rest))), flat = precision$flat,
       finite = rowSums((jacobian %*% precision$flat)^2) < 0.1 * rowSums((jacobian %*% precision$root)^2))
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
  combinations <- crossprod(columns * sqrt(weights / sum(weights)), basis)
  lapply(members, function(rows) {
    if (sum(leverage[rows]) <= least) return(matrix(0, ncol(columns), 0))
    own <- svd(basis[rows, , drop = FALSE])
    combinations %*% own$v[, own$d^2 > least, drop = FALSE]
  })
}

zb_heavy <- function(fit, model, members) {
  law <- zb_law(fit, model)
  working <- model$weights * law$mean / (1 + law$lambda / fit$theta) + 1e-300
  which(lengths(zb_held(model$X, working, members, 0.02)) + lengths(zb_held(model$Z, model$weights, members, 0.02)) > 0)
}

# Whether each coefficient needs a direction that one cluster alone determines. It then has no clustered error.
zb_rests_on_one_cluster <- function(model, members, jacobian) {
  parts <- list(X = seq_len(ncol(model$X)), Z = ncol(model$X) + seq_len(ncol(model$Z)))
  moved <- do.call(cbind, lapply(names(parts), function(name) {
    jacobian[, parts[[name]], drop = FALSE] %*% do.call(cbind, zb_held(model[[name]], model$weights, members, 1 - 1e-9))
  }))
  rowSums(abs(moved) > 1e-6 * apply(abs(jacobian), 1, max)) > 0
}
