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
