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
# `jacobian` times the new parameters gives the coefficients.
zb_standardised <- function(fit, model) {
  roots <- lapply(model[c("X", "Z")], function(columns) {
    if (ncol(columns)) qr.R(qr(columns * sqrt(model$weights / sum(model$weights)), tol = 0)) else diag(0)
  })
  inverses <- lapply(roots, function(root) if (ncol(root)) backsolve(root, diag(ncol(root))) else root)
  model[c("X", "Z")] <- Map(`%*%`, model[c("X", "Z")], inverses)
  count <- seq_along(fit$count)
  zero <- length(count) + seq_along(fit$zero)
  jacobian <- matrix(0, length(c(count, zero)), length(zb_parameters(fit, model)))
  jacobian[count, count] <- inverses$X
  jacobian[zero, zero] <- inverses$Z
  fit <- list(count = drop(roots$X %*% fit$count), zero = drop(roots$Z %*% fit$zero), theta = fit$theta)
  list(fit = fit, model = model, jacobian = jacobian)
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
