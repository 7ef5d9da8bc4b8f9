# ---- The binomial, beta-binomial and beta families -----------------------------------------------
#
# They are checked against glmmTMB, as random terms are. It has no hurdle for a binomial, and no proportion of 1.
# For those, R maximises the likelihood below, which has no random terms.

zb_check_by_bounded <- function(ours, model) zb_check_by_laplace(ours, model)

zb_is_bounded <- function(model) model$family %in% c("binomial", "betabinomial", "beta")

zb_beyond_glmmtmb <- function(model) {
  if (model$family == "beta") any(model$y == 1) else zb_is_bounded(model) && model$zeros == "hurdle"
}

# log f(y) at the mean proportion p. A beta's value above its ceiling is censored there.
zb_log_bounded <- function(y, p, theta, model) {
  n <- model$ceilings
  a <- theta * p
  b <- theta * (1 - p)
  if (model$family == "beta") {
    return(ifelse(y == 0, -Inf, ifelse(y > n, pbeta(n, a, b, lower.tail = FALSE, log.p = TRUE), dbeta(y, a, b, log = TRUE))))
  }
  if (theta > 1e8) dbinom(y, n, p, log = TRUE) else lchoose(n, y) + lbeta(a + y, b + n - y) - lbeta(a, b)
}

# Each row's p, its mean proportion, and its log-likelihood if there are responses.
zb_bounded_law <- function(fit, model) {
  at <- zb_predictors(fit, model)
  p <- plogis(pmin(pmax(at$eta, -30), 30))
  passes <- switch(model$zeros, inflated = plogis(-at$zeta), hurdle = plogis(at$zeta), none = 1)
  if (model$zeros != "hurdle" && is.null(model[["y"]])) return(list(lambda = p, mean = passes * p))
  log_f0 <- zb_log_bounded(0 * p, p, fit$theta, model)
  scale <- if (model$zeros == "hurdle") passes / -expm1(log_f0) else passes
  law <- list(lambda = p, mean = scale * p)
  if (is.null(model[["y"]])) return(law)
  log_zero <- switch(model$zeros, inflated = log(plogis(at$zeta) + passes * exp(log_f0)),
                     hurdle = plogis(-at$zeta, log.p = TRUE), none = log_f0)
  c(law, list(loglik = ifelse(model$y == 0, log_zero, log(scale) + zb_log_bounded(model$y, p, fit$theta, model))))
}

# In the form of zb_mixed_objective().
zb_bounded_objective <- function(peer, chosen) {
  fn <- function(at) {
    theta <- if (any(peer$blocks == "dispersion")) exp(at[peer$blocks == "dispersion"]) else Inf
    fit <- list(count = at[peer$blocks == "count"], zero = at[peer$blocks == "zero"], theta = theta)
    -sum((peer$model$weights * zb_bounded_law(fit, peer$model)$loglik)[chosen])
  }
  list(start = 0 * peer$ours, fn = fn, gr = function(at) drop(zb_differences(fn, at)), modes = function() NULL)
}
