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
  coefficients <- drop(standard$jacobian %*% zb_parameters(found, model))
  list(count = coefficients[seq_along(fit$count)], zero = coefficients[-seq_along(fit$count)], theta = found$theta,
       loglik = zb_loglik(found, standard$model))
}
