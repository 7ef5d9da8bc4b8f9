# Lets mice pool zeroinfl and hurdle fits, and gives a fit zipbridge's clustered errors.
# Part of zipbridge; MIT licence.
#
#   source("pool_zeroinfl.R")
#   imp <- readRDS("mids.rds")
#   summary(mice::pool(with(imp, pscl::zeroinfl(y ~ treatment))))
#   summary(mice::pool(with(imp, clustered(pscl::zeroinfl(y ~ treatment), subject, "jackknife"))))

# Gives a zeroinfl, hurdle, glm or glm.nb fit errors clustered by subject, as zipbridge's pooled fits have.
# `errors` is "sandwich", "jackknife", or "linearised" for a jackknife without refits. `cluster` has a value for
# each row that was fitted.
clustered <- function(fit, cluster, errors = c("sandwich", "jackknife", "linearised")) {
  errors <- match.arg(errors)
  if (length(cluster) != length(fit$y)) stop("`cluster` needs a value for each of the ", length(fit$y), " rows of the fit")
  filled <- function(values, otherwise) if (is.null(values)) rep(otherwise, length(fit$y)) else as.vector(values)
  if (inherits(fit, "glm")) {
    law <- fit$family$family
    family <- if (inherits(fit, "negbin")) "negbin" else switch(law, poisson = law, "Negative Binomial(1)" = "geometric", NA)
    if (is.na(family) || fit$family$link != "log") stop("the glm must be a Poisson, geometric or glm.nb fit with the log link")
    estimate <- list(count = na.omit(coef(fit)), zero = numeric())
    model <- list(X = model.matrix(fit)[, !is.na(coef(fit)), drop = FALSE], Z = matrix(0, length(fit$y), 0), zeros = "none",
                  count_offset = filled(fit$offset, 0), zero_offset = filled(NULL, 0), weights = filled(fit$prior.weights, 1))
  } else {
    if (!identical(fit$link, "logit")) stop("the zero part must have the logit link")
    family <- fit$dist[[1]]
    estimate <- fit$coefficients
    model <- list(X = model.matrix(fit, "count"), Z = model.matrix(fit, "zero"), weights = filled(fit$weights, 1),
                  count_offset = filled(fit$offset$count, 0), zero_offset = filled(fit$offset$zero, 0),
                  zeros = if (inherits(fit, "hurdle")) "hurdle" else "inflated")
  }
  estimate$theta <- switch(family, poisson = Inf, geometric = 1, negbin = fit$theta[[1]])
  model <- c(model, list(y = as.vector(fit$y), family = family))
  covariance <- zb_covariance(estimate, model, cluster, errors)
  dimnames(covariance) <- rep(list(names(na.omit(coef(fit)))), 2)
  fit$zipbridge <- list(vcov = covariance, bread = if (!inherits(fit, "glm")) fit$vcov * fit$n,
                        clusters = length(unique(cluster)), errors = errors)
  class(fit) <- c("zipbridge_fit", class(fit))
  fit
}

# mice::as.mids for column names with spaces or quotes, which mice would paste into formulas.
as_mids <- function(long) {
  own <- setdiff(names(long), c(".imp", ".id"))
  names(long)[match(own, names(long))] <- paste0("v", seq_along(own))
  imp <- mice::as.mids(long)
  names(imp$data) <- names(imp$imp) <- colnames(imp$where) <- own
  imp
}

# What mice::pool needs of pscl's fits.

tidy.zeroinfl <- tidy.hurdle <- tidy.zipbridge_fit <- function(x, conf.int = FALSE, conf.level = 0.95, ...) {
  estimate <- stats::coef(x)
  std.error <- sqrt(diag(stats::vcov(x)))
  statistic <- estimate / std.error
  table <- data.frame(term = names(estimate), estimate, std.error, statistic,
                      p.value = 2 * stats::pt(-abs(statistic), zb_test_df(x)), row.names = NULL)
  if (!conf.int) return(table)
  reach <- stats::qt((1 + conf.level) / 2, zb_test_df(x)) * table$std.error
  cbind(table, conf.low = table$estimate - reach, conf.high = table$estimate + reach)
}

glance.zeroinfl <- glance.hurdle <- glance.zipbridge_fit <- function(x, ...) {
  clusters <- x[["zipbridge"]]$clusters
  data.frame(logLik = as.numeric(stats::logLik(x)), AIC = as.numeric(stats::AIC(x)),
             df.residual = if (is.null(clusters)) x$df.residual else clusters - 1,
             nobs = attr(stats::logLik(x), "nobs"))
}

# A zipbridge_fit is one of R's own fits, with what its class has no place for in `zipbridge`: the clustered
# `vcov`, with `clusters`, `errors` and sandwich's `bread`; or the number of `parameters` where theta is fixed.

vcov.zipbridge_fit <- function(object, ...) {
  clustered <- object$zipbridge$vcov
  if (!inherits(object, "glm") || is.null(clustered)) return(stats::vcov(zb_plain(object), ...))
  estimate <- stats::coef(object)
  terms <- names(estimate)[!is.na(estimate) | !isFALSE(list(...)$complete)]
  places <- match(terms, rownames(clustered))
  structure(clustered[places, places, drop = FALSE], dimnames = list(terms, terms))
}

summary.zipbridge_fit <- function(object, ...) {
  result <- summary(zb_plain(object), ...)
  if (is.null(object$zipbridge$vcov)) return(result)
  df <- zb_test_df(object)
  retested <- function(table) {
    table[, 3] <- table[, 1] / table[, 2]
    table[, 4] <- 2 * stats::pt(-abs(table[, 3]), df)
    colnames(table)[3:4] <- if (is.finite(df)) c("t value", "Pr(>|t|)") else c("z value", "Pr(>|z|)")
    table
  }
  if (inherits(object, "glm")) {
    result$cov.scaled <- stats::vcov(object, complete = FALSE)
    result$coefficients[, 2] <- sqrt(diag(result$cov.scaled))
    result$coefficients <- retested(result$coefficients)
  } else {
    result$coefficients <- lapply(result$coefficients, retested)
  }
  result
}

logLik.zipbridge_fit <- function(object, ...) {
  value <- stats::logLik(zb_plain(object))
  if (!is.null(object$zipbridge$parameters)) attr(value, "df") <- object$zipbridge$parameters
  value
}

bread.zipbridge_fit <- function(x, ...) if (inherits(x, "glm")) sandwich::bread(zb_plain(x)) else x$zipbridge$bread

zb_plain <- function(fit) {
  if (!inherits(fit, "glm")) {
    fit$vcov[] <- fit$zipbridge$vcov
    fit$n <- as.vector(fit$n)
  }
  class(fit) <- setdiff(class(fit), "zipbridge_fit")
  fit
}

# The jackknife's tests use t quantiles.
zb_test_df <- function(fit) {
  own <- fit[["zipbridge"]]
  if (is.null(own$errors) || own$errors == "sandwich") Inf else own$clusters - 1
}

# Some rows of a model.
zb_rows <- function(model, rows) {
  for (name in c("X", "Z")) model[[name]] <- model[[name]][rows, , drop = FALSE]
  for (name in c("y", "weights", "count_offset", "zero_offset", "unobserved")) model[[name]] <- model[[name]][rows]
  model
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

# Outside the zipbridge package, its methods have to be registered with their generics.
zb_register_methods <- function() {
  generics <- list(stats = c("vcov", "logLik"), base = "summary", generics = c("tidy", "glance"), sandwich = "bread")
  home <- environment(zb_register_methods)
  for (package in Filter(function(name) requireNamespace(name, quietly = TRUE), names(generics))) {
    for (generic in generics[[package]]) {
      for (class in c("zeroinfl", "hurdle", "zipbridge_fit")) {
        method <- get0(paste(generic, class, sep = "."), home, inherits = FALSE)
        if (!is.null(method)) registerS3method(generic, class, method, envir = asNamespace(package))
      }
    }
  }
}

zb_register_methods()
