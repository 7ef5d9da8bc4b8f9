# Gives a zeroinfl, hurdle, glm or glm.nb fit errors clustered by subject, as zipbridge's fits have.
# `errors` is "sandwich", "jackknife", or "linearised" for a jackknife without refits. `cluster` has a value for
# each row that was fitted, or for each row of the data if the fit left out those with a missing value.
clustered <- function(fit, cluster, errors = c("sandwich", "jackknife", "linearised")) {
  errors <- match.arg(errors)
  if (!inherits(fit, c("glm", "zeroinfl", "hurdle"))) stop("`fit` must come from glm, glm.nb, zeroinfl or hurdle")
  if (is.null(fit[["y"]])) stop("the fit must keep its counts: leave out `y = FALSE`")
  parameters <- fit[["zipbridge"]]$parameters
  if (inherits(fit, "zipbridge_fit")) fit <- zb_unclustered(fit)
  cluster <- zb_fitted_clusters(fit, cluster)
  parts <- if (inherits(fit, "glm")) zb_glm_parts(fit) else zb_pscl_parts(fit)
  parts$estimate$theta <- switch(parts$model$family, poisson = Inf, geometric = 1, negbin = fit$theta[[1]])
  weighed <- parts$model$weights > 0
  covariance <- zb_covariance(parts$estimate, zb_rows(parts$model, weighed), cluster[weighed], errors)
  dimnames(covariance) <- rep(list(names(na.omit(coef(fit)))), 2)
  fit$zipbridge <- list(vcov = covariance, bread = if (!inherits(fit, "glm")) fit$vcov * fit$n,
                        clusters = length(unique(cluster[weighed])), errors = errors, parameters = parameters)
  structure(fit, cluster = cluster, class = c("zipbridge_fit", class(fit)))
}

zb_fitted_clusters <- function(fit, cluster) {
  rows <- length(fit$y)
  omitted <- attr(fit$model, "na.action")
  if (length(omitted) && length(cluster) == rows + length(omitted)) cluster <- cluster[-omitted]
  if (length(cluster) != rows) stop("`cluster` needs a value for each of the ", rows, " rows of the fit")
  if (anyNA(cluster)) stop("`cluster` is missing in some rows of the fit")
  if (length(unique(cluster)) < 2) stop("`cluster` has one value, and clustered errors need several")
  cluster
}

zb_or_each <- function(values, otherwise, fit) if (is.null(values)) rep(otherwise, length(fit$y)) else as.vector(values)

zb_glm_parts <- function(fit) {
  law <- fit$family$family
  family <- if (inherits(fit, "negbin")) "negbin" else switch(law, poisson = law, "Negative Binomial(1)" = "geometric", NA)
  if (is.na(family) || fit$family$link != "log") stop("the glm must be a Poisson, geometric or glm.nb fit with the log link")
  if (!is.null(fit[["zipbridge"]]$parameters)) family <- "geometric"
  list(estimate = list(count = na.omit(coef(fit)), zero = numeric()),
       model = list(y = as.vector(fit$y), family = family, zeros = "none", weights = zb_or_each(fit$prior.weights, 1, fit),
                    X = model.matrix(fit)[, !is.na(coef(fit)), drop = FALSE], Z = matrix(0, length(fit$y), 0),
                    count_offset = zb_or_each(fit$offset, 0, fit), zero_offset = zb_or_each(NULL, 0, fit)))
}

zb_pscl_parts <- function(fit) {
  hurdle <- inherits(fit, "hurdle")
  if (!identical(fit$link, "logit")) stop("the zero part must be binomial with the logit link")
  list(estimate = fit$coefficients,
       model = list(y = as.vector(fit$y), family = fit$dist[[1]], zeros = if (hurdle) "hurdle" else "inflated",
                    weights = zb_or_each(fit$weights, 1, fit), X = model.matrix(fit, "count"), Z = model.matrix(fit, "zero"),
                    count_offset = zb_or_each(fit$offset$count, 0, fit), zero_offset = zb_or_each(fit$offset$zero, 0, fit)))
}

zb_unclustered <- function(fit) {
  fit <- zb_plain(fit)
  if (!inherits(fit, "glm")) fit$vcov[] <- fit$zipbridge$bread / fit$n
  fit
}

# The `fit` of another model, with the clusters and the kind of errors of `old`. Its rows are known by their names.
zb_clustered_like <- function(fit, old) {
  places <- match(rownames(model.frame(fit)), rownames(model.frame(old)))
  if (anyNA(places)) stop("the new fit has rows whose cluster is unknown. Give update() `cluster`, with a value for each row")
  clustered(fit, attr(old, "cluster")[places], old$zipbridge$errors)
}
