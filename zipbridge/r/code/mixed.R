# ---- Random terms, against glmmTMB ---------------------------------------------------------------
#
# glmmTMB is given R's own design matrices, the fixed ones made orthonormal, and fits from its own start.
# Its zero part is always the log-odds of a zero, so a hurdle's columns go in with their signs reversed.

zb_mixed_tolerance <- c(
  loglik = 0.01,  # glmmTMB's optimiser stops further from the maximum than pscl's ...
  share = 0.02    # ... so estimates and errors agree to this share of an error
)
zb_most_mixed_refitted <- 1e5  # rows times clusters; glmmTMB is set up afresh for each cluster

zb_check_by_laplace <- function(ours, model) {
  if (!requireNamespace("glmmTMB", quietly = TRUE)) return(list(zb_unchecked("all", "R lacks the package glmmTMB")))
  if (length(model$y) > zb_largest_table) return(list(zb_unchecked("all", "the table is too large for glmmTMB")))
  if (zb_beyond_glmmtmb(model) && length(ours$random_terms)) {
    return(list(zb_unchecked("all", "glmmTMB has neither a hurdle for this family nor proportions of 1")))
  }
  if (is.na(ours$loglik)) return(list(zb_unchecked("all", "zipbridge's fit did not converge")))
  peer <- zb_mixed_peer(ours, model)
  allowed <- zb_mixed_tolerance[["loglik"]]
  at_ours <- zb_compare("log-likelihood at zipbridge's estimate", ours$loglik, zb_mixed_loglik(peer, peer$ours), allowed)
  if (at_ours$verdict != AGREES) {
    at_ours <- zb_compare(at_ours$quantity, ours$loglik, zb_mixed_loglik(peer, peer$ours, peer$modes), allowed,
                          "some group has two modes, so glmmTMB's search began at zipbridge's")
  }
  own <- zb_mixed_maximum(peer, zb_mixed_objective(peer))
  gap <- ours$loglik - own$loglik
  otherwise <- if (at_ours$verdict != AGREES || gap < -allowed && own$converged) DISAGREES
               else if (gap > zb_tolerance[["separated"]]) HIGHER
               else if (!own$converged) UNCHECKED else DISAGREES
  judge <- function(row) {
    if (row$verdict == DISAGREES) row$verdict <- otherwise
    if (row$verdict == UNCHECKED) row$note <- "R's fit did not converge"
    row
  }
  precision <- zb_mixed_precision(peer, peer$ours, peer$modes)
  model_se <- sqrt(rowSums((peer$jacobian %*% precision$root)^2))
  estimates <- list(ours = c(ours$count, ours$zero), r = drop(peer$jacobian %*% own$parameters))
  coefficients <- lapply(seq_along(ours$terms), function(term) {
    if (!ours$identified[term]) return(zb_unchecked(ours$terms[term], "it is not identified"))
    judge(zb_compare(ours$terms[term], estimates$ours[term], estimates$r[term], zb_mixed_tolerance[["share"]] * model_se[term]))
  })
  c(list(judge(zb_compare("log-likelihood", ours$loglik, own$loglik, allowed))), coefficients,
    lapply(zb_compare_spreads(ours, peer, own, precision), judge), list(at_ours), zb_check_mixed_errors(ours, peer, precision))
}

# log(theta) and each term's covariance, within a share of their errors, or of 0.1 at a boundary, where there is none.
zb_compare_spreads <- function(ours, peer, own, precision) {
  compare <- function(quantity, value) {
    slopes <- zb_differences(value, peer$ours)
    errors <- sqrt(rowSums((slopes %*% precision$root)^2))
    zb_compare(quantity, value(peer$ours), value(own$parameters), zb_mixed_tolerance[["share"]] * pmax(errors, 0.1))
  }
  rows <- lapply(seq_along(ours$random_terms), function(place) {
    term <- ours$random_terms[[place]]
    if (!term$identified) return(zb_unchecked(paste("covariance of", term$label), "it is not identified"))
    sizes <- sqrt(colMeans(peer$model$effects[[place]]^2))
    compare(paste("covariance of", term$label), function(parameters) {
      as.vector(zb_mixed_covariances(peer, parameters)[[place]] * outer(sizes, sizes))
    })
  })
  if (!any(peer$blocks == "dispersion") || !ours$theta_identified) return(rows)
  c(rows, list(compare("log(theta)", function(parameters) parameters[peer$blocks == "dispersion"])))
}

zb_check_mixed_errors <- function(ours, peer, precision) {
  # Its parameters for three or more effects run off together there, and its Hessian is lost in rounding.
  if (any(vapply(ours$random_terms, function(term) nrow(term$covariance) > 2 && term$correlated && rcond(term$covariance) < 1e-7, TRUE))) {
    return(list(zb_unchecked("standard errors", "glmmTMB has none at a singular covariance of three or more effects")))
  }
  covariance <- zb_mixed_covariance(ours, peer, peer$ours, precision)
  if (is.character(covariance)) return(list(zb_unchecked("standard errors", covariance)))
  covariance <- peer$jacobian %*% covariance %*% t(peer$jacobian)
  if (!is.null(ours$clusters)) {
    members <- split(seq_along(ours$clusters), ours$clusters)
    diag(covariance)[zb_rests_on_one_cluster(peer$model, members, peer$jacobian)] <- NA
  }
  zb_compare_errors(ours, covariance, "from R's likelihood at zipbridge's estimate", zb_mixed_tolerance[["share"]])
}

# Of glmmTMB's parameters, with the fit's kind of errors; or why there is none.
zb_mixed_covariance <- function(ours, peer, parameters, precision) {
  inverse <- tcrossprod(precision$root)
  if (ours$errors == "model") return(inverse)
  clusters <- unique(ours$clusters)
  if (!ours$errors %in% c("sandwich", "jackknife") || length(clusters) * length(ours$y) > zb_most_mixed_refitted) {
    return("R does not go through these clusters one by one for a mixed model")
  }
  changes <- vapply(clusters, function(cluster) {
    inside <- ours$clusters == cluster
    if (ours$errors == "sandwich") return(drop(inverse %*% drop(zb_mixed_objective(peer, peer$modes, inside)$gr(parameters))))
    start <- ifelse(peer$is_log_sd, pmax(parameters, -2), parameters)  # from a variance of 0 no slope leads back
    zb_mixed_maximum(peer, zb_mixed_objective(peer, peer$modes, !inside), start)$parameters
  }, parameters)
  size <- length(clusters)
  if (ours$errors == "sandwich") return(tcrossprod(changes) * size / (size - 1))
  tcrossprod(changes - rowMeans(changes)) * (size - 1) / size
}

# R's own fit, for checking a whole analysis: glmmTMB's parameters, their covariance, and a function that averages
# rows' means over the random effects. Its `rows` are a zb_design() with the fitted columns, and zb_effects() as `effects`;
# for a binomial hurdle also `ceilings`.
zb_estimate_mixed <- function(ours, model) {
  peer <- zb_mixed_peer(ours, model)
  own <- zb_mixed_maximum(peer, zb_mixed_objective(peer))
  higher <- isTRUE(zb_mixed_loglik(peer, peer$ours, peer$modes) > own$loglik + zb_mixed_tolerance[["loglik"]])
  if (higher || !own$converged) own <- zb_mixed_maximum(peer, zb_mixed_objective(peer, peer$modes), peer$ours)
  precision <- zb_mixed_precision(peer, own$parameters, own$modes)
  list(parameters = own$parameters, loglik = own$loglik, jacobian = peer$jacobian,
       covariance = zb_mixed_covariance(ours, peer, own$parameters, precision),
       mean = function(parameters, rows, part = "both") zb_mixed_mean(peer, parameters, rows, part))
}

# The columns of each random term's intercept and slopes.
zb_effects <- function(ours) lapply(ours$effects, function(text) zb_design(zb_formula(text), ours$frame, ours$used)$X)

zb_mixed_mean <- function(peer, parameters, rows, part) {
  coefficients <- drop(peer$jacobian %*% parameters)
  count <- seq_len(ncol(rows$X))
  theta <- if (any(peer$blocks == "dispersion")) exp(parameters[peer$blocks == "dispersion"]) else peer$theta
  fit <- list(count = coefficients[count], zero = coefficients[-count], theta = theta)
  rows[c("family", "zeros")] <- peer$model[c("family", "zeros")]
  variances <- Map(function(columns, covariance) rowSums(columns %*% covariance * columns),
                   rows$effects, zb_mixed_covariances(peer, parameters))
  averaged <- function(side, value) {
    sd <- sqrt(Reduce(`+`, variances[vapply(peer$terms, `[[`, "", "part") == side], 0))
    nodes <- if (max(sd) > 0) seq(-7, 7 + max(sd), by = 0.5 / max(sd, 1)) else 0
    weights <- dnorm(nodes) / sum(dnorm(nodes))
    Reduce(`+`, Map(function(z, weight) weight * value(z * sd), nodes, weights))
  }
  zeta <- zb_predictors(fit, rows)$zeta
  zero <- averaged("zero", function(shift) switch(rows$zeros, inflated = plogis(zeta + shift), hurdle = plogis(-zeta - shift), none = 0 * zeta))
  if (part == "zero") return(zero)
  even <- modifyList(rows, list(Z = 0 * rows$Z, zero_offset = 0 * zeta))  # half of the rows pass such a zero part
  size <- averaged("count", function(shift) {
    shifted <- modifyList(even, list(count_offset = rows$count_offset + shift, y = NULL))
    law <- if (zb_is_bounded(rows)) zb_bounded_law(fit, shifted) else zb_law(fit, shifted)
    if (part == "count") law$lambda else law$mean * if (rows$zeros == "none") 1 else 2
  })
  if (part == "count") size else (1 - zero) * size
}

# ---- glmmTMB's likelihood ----

# The model set up for glmmTMB, with zipbridge's estimate (`ours`) and conditional modes in glmmTMB's terms.
zb_mixed_peer <- function(ours, model) {
  standard <- zb_standardised(ours, model)
  model <- c(standard$model, list(effects = zb_effects(ours)))
  terms <- ours$random_terms
  side <- if (model$zeros == "hurdle") -1 else 1
  data <- data.frame(y = model$y, w = model$weights, count_offset = model$count_offset, zero_offset = side * model$zero_offset)
  data$X <- model$X
  data$n <- model$ceilings
  response <- if (model$family %in% c("binomial", "betabinomial")) "cbind(y, n - y)" else "y"
  if (ncol(model$Z)) data$Z <- side * model$Z
  written <- list(count = paste(response, "~ 0 + X + offset(count_offset)"),
                  zero = if (ncol(model$Z)) "~ 0 + Z + offset(zero_offset)" else "~ 0")
  scaled <- list()
  for (place in seq_along(terms)) {
    term <- terms[[place]]
    sizes <- sqrt(colMeans(model$effects[[place]]^2))
    data[[paste0("E", place)]] <- sweep(model$effects[[place]], 2, sizes, "/")
    data[[paste0("g", place)]] <- factor(term$groups)
    kind <- if (term$correlated) "us" else "diag"
    written[[term$part]] <- sprintf("%s + %s(0 + E%d | g%d)", written[[term$part]], kind, place, place)
    scaled[[place]] <- list(theta = zb_glmmtmb_theta(term$covariance * outer(sizes, sizes), term$correlated),
                            modes = as.vector(t(term$modes) * sizes) * if (term$part == "zero") side else 1)
  }
  setup <- if (!zb_beyond_glmmtmb(model)) zb_glmmtmb_setup(model, written, data)
  thetas <- lapply(scaled, `[[`, "theta")
  in_zero <- vapply(terms, `[[`, "", "part") == "zero"
  pieces <- list(count = standard$fit$count, zero = standard$fit$zero,
                 dispersion = if (model$family %in% c("negbin", "betabinomial", "beta")) min(log(ours$theta), 16))  # beyond that its density is noise
  blocks <- c(rep(names(pieces), lengths(pieces)), rep(seq_along(terms), lengths(thetas)))
  size <- nrow(standard$jacobian)
  jacobian <- cbind(standard$jacobian[, seq_len(size), drop = FALSE], matrix(0, size, length(blocks) - size))
  is_log_sd <- as.logical(unlist(Map(function(theta, columns) seq_along(theta) <= ncol(columns), thetas, model$effects)))
  list(setup = setup, model = model, terms = terms, theta = ours$theta, blocks = blocks, jacobian = jacobian,
       is_log_sd = c(logical(sum(lengths(pieces))), is_log_sd), is_correlation = c(logical(sum(lengths(pieces))), !is_log_sd),
       ours = unname(c(unlist(pieces), unlist(thetas))),
       modes = lapply(list(b = !in_zero, bzi = in_zero), function(own) as.numeric(unlist(lapply(scaled[own], `[[`, "modes")))))
}

zb_glmmtmb_setup <- function(model, written, data) {
  cut_off <- model$zeros == "hurdle"
  family <- switch(model$family, binomial = binomial(), betabinomial = glmmTMB::betabinomial(), beta = glmmTMB::beta_family(),
                   poisson = if (cut_off) glmmTMB::truncated_poisson() else poisson(),
                   if (cut_off) glmmTMB::truncated_nbinom2() else glmmTMB::nbinom2())
  setup <- glmmTMB::glmmTMB(as.formula(written$count), data, family, ziformula = as.formula(written$zero),
                            weights = w, doFit = FALSE)
  dispersion <- intersect(c("betad", "betadisp"), names(setup$parameters))  # its name differs between versions
  if (model$family == "geometric") setup$mapArg[[dispersion]] <- factor(NA)  # held at its start, log(1)
  setup
}

# glmmTMB has the logs of the standard deviations, then row by row a Cholesky factor with a unit diagonal.
# It cannot reach a boundary, so it is put just inside.
zb_glmmtmb_theta <- function(covariance, correlated) {
  covariance <- covariance + diag(1e-8 * diag(covariance) + 1e-10, nrow(covariance))
  root <- chol(covariance)
  c(log(diag(covariance)) / 2, if (correlated) sweep(root, 2, diag(root), "/")[upper.tri(root)])
}

# Of each term's intercept and slopes, on their own scales.
zb_mixed_covariances <- function(peer, parameters) {
  lapply(seq_along(peer$terms), function(place) {
    sizes <- sqrt(colMeans(peer$model$effects[[place]]^2))
    theta <- parameters[peer$blocks == place]
    root <- diag(length(sizes))
    if (peer$terms[[place]]$correlated) root[upper.tri(root)] <- theta[-seq_along(sizes)]
    sd <- exp(theta[seq_along(sizes)]) / sizes
    cov2cor(crossprod(root)) * outer(sd, sd)
  })
}

# glmmTMB's negative log-likelihood `fn` and its gradient `gr` on the `chosen` rows. The search for the random
# effects begins at `modes`, or at 0.
zb_mixed_objective <- function(peer, modes = NULL, chosen = TRUE) {
  setup <- peer$setup
  if (is.null(setup)) return(zb_bounded_objective(peer, chosen))
  setup$data.tmb$weights <- setup$data.tmb$weights * chosen
  setup$parameters[names(modes)] <- modes
  objective <- TMB::MakeADFun(setup$data.tmb, setup$parameters, map = setup$mapArg, random = setup$randomArg,
                              silent = TRUE, DLL = "glmmTMB")
  blocks <- sub("betadisp", "betad", names(objective$par))
  ours <- order(match(blocks, c("beta", "betazi", "betad", "theta", "thetazi")))
  list(start = unname(objective$par[ours]), fn = function(at) as.numeric(objective$fn(at[order(ours)])),
       gr = function(at) as.numeric(objective$gr(at[order(ours)]))[ours],
       modes = function() {
         last <- objective$env$last.par.best
         lapply(c(b = "b", bzi = "bzi"), function(name) unname(last[names(last) == name]))
       })
}

zb_mixed_loglik <- function(peer, parameters, modes = NULL) -zb_mixed_objective(peer, modes)$fn(parameters)

zb_mixed_maximum <- function(peer, objective, start = objective$start) {
  control <- list(iter.max = 500, eval.max = 800, rel.tol = 1e-12)
  found <- tryCatch(suppressWarnings(nlminb(start, objective$fn, objective$gr, control = control)),
                    error = function(error) NULL)
  if (is.null(found)) return(list(parameters = start, loglik = -Inf, converged = FALSE))
  steepest <- max(abs(objective$gr(found$par)))
  list(parameters = found$par, loglik = -found$objective, modes = objective$modes(),
       converged = isTRUE(steepest < 1e-3 * sqrt(length(peer$model$y))))
}

zb_mixed_precision <- function(peer, parameters, modes) {
  objective <- zb_mixed_objective(peer, modes)
  objective$fn(parameters)  # later searches for the random effects begin at the best point so far
  # Near a singular covariance the correlations' parameters are huge, and count only relative to each other.
  scales <- ifelse(peer$is_correlation, pmax(abs(parameters), 1), 1)
  hessian <- zb_differences(function(at) objective$gr(at * scales) * scales, parameters / scales)
  lapply(zb_precision((hessian + t(hessian)) / 2, peer$model), `*`, scales)
}

# The derivatives of f, with a column for each parameter.
zb_differences <- function(f, at) {
  steps <- diag(1e-4, length(at))
  do.call(cbind, lapply(seq_along(at), function(place) (f(at + steps[, place]) - f(at - steps[, place])) / 2e-4))
}
