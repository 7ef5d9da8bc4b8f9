# The algorithm of Martinez-Lobo, Melo and Cruz for zero-inflated count panels, on pscl alone.
#
#   source("zipbridge.R")
#   result <- zb_impute(larvae ~ treatment, data, subject = "plot", time = "week")
#   result$data     # the data with the response filled in
#   result$stages   # for each time: history, K, weights, both fits
#
# `data` needs a row for every subject and time. Times run in the order of sort(), so make
# labelled times a factor. Part of zipbridge; MIT licence.

zb_impute <- function(formula, data, subject, time, family = "poisson", threshold = 0.5,
                      rounding = "nearest", support = "paper", components = 1, scale = FALSE,
                      history = NULL) {
  options <- list(family = family, threshold = threshold, rounding = rounding, support = support)
  times <- sort(unique(data[[time]]))
  subjects <- unique(data[[subject]])
  rows <- matrix(NA_integer_, length(subjects), length(times))
  rows[cbind(match(data[[subject]], subjects), match(data[[time]], times))] <- seq_len(nrow(data))
  if (anyNA(rows) || length(rows) != nrow(data)) stop("each subject needs one row at each time")
  response <- as.character(formula[[2]])
  design <- zb_design(formula, data)
  y <- completed <- matrix(data[[response]][rows], nrow(rows))

  stages <- list()
  for (t in seq_along(times)) {
    chosen <- if (!is.null(history)) match(as.character(history[[as.character(times[t])]]), as.character(times))
    past <- zb_history(completed, t, components, scale, chosen)
    model <- zb_time_model(y, rows, design, t, past$scores)
    missing <- is.na(y[, t])
    step1 <- step2 <- NULL
    if (is.null(model$X)) {
      completed[missing, t] <- 0L
    } else {
      step1 <- zb_step1(model, options)
      step2 <- zb_step2(model, step1$fit, options)
      completed[missing, t] <- step2$values
    }
    stages[[as.character(times[t])]] <- list(history = past, K = model$K, step1 = step1, step2 = step2)
  }
  data[[response]][rows] <- completed
  list(data = data, stages = stages)
}

zb_usable_times <- function(completed, t, chosen = NULL) {
  varies <- function(s) length(unique(completed[, s])) > 1
  usable <- function(s) varies(s) && sum(completed[, s] > 0) >= 2
  if (is.null(chosen)) Filter(usable, seq_len(t - 1)) else Filter(varies, chosen)
}

# History: none, the one usable earlier time, or the principal components of several.
zb_history <- function(completed, t, components, scale, chosen = NULL) {
  times <- zb_usable_times(completed, t, chosen)
  earlier <- completed[, times, drop = FALSE]
  if (length(times) <= 1) return(list(times = times, scores = earlier))
  pca <- prcomp(earlier, center = TRUE, scale. = scale)
  shares <- pca$sdev^2 / sum(pca$sdev^2)
  kept <- seq_len(min(components, sum(shares > 1e-12)))
  signs <- apply(pca$rotation[, kept, drop = FALSE], 2, function(loading) {
    sign(if (abs(sum(loading)) > 1e-9) sum(loading) else loading[abs(loading) > 1e-9][1])
  })
  signed <- function(columns) sweep(columns[, kept, drop = FALSE], 2, signs, "*")
  list(times = times, scores = signed(pca$x), loadings = signed(pca$rotation), share = sum(shares[kept]))
}

# Step 1: alternate the candidates' weights and the weighted fit until the fitted values settle.
zb_step1 <- function(model, options) {
  missing <- is.na(model$y)
  fit <- zb_fit(zb_rows(model, !missing), options$family)
  if (options$support == "full" || !any(missing)) return(list(fit = fit, iterations = 0))
  for (iteration in 1:200) {
    before <- zb_rates(fit, model)
    weights <- zb_probabilities(fit, zb_rows(model, missing), 0:model$K)
    fit <- zb_fit(zb_candidates(model, weights), options$family, start = fit)
    after <- zb_rates(fit, model)
    if (max(abs(after$mean - before$mean)[!missing], abs(after$p_zero - before$p_zero)) < 1e-5) break
  }
  list(fit = fit, weights = weights, iterations = iteration)
}

# The observed rows with weight 1, then a row for each candidate of each missing cell.
zb_candidates <- function(model, weights) {
  missing <- which(is.na(model$y))
  observed <- which(!is.na(model$y))
  table <- zb_rows(model, c(observed, rep(missing, ncol(weights))))
  table$unobserved <- is.na(table$y)
  table$y <- c(model$y[observed], rep(seq_len(ncol(weights)) - 1, each = length(missing)))
  table$weights <- table$weights * c(rep(1, length(observed)), weights)
  zb_rows(table, table$weights > 1e-14)
}

# Step 2: impute from the fit and refit on the completed time, until the imputations repeat.
zb_step2 <- function(model, fit, options) {
  missing <- is.na(model$y)
  tried <- list()
  repeat {
    values <- zb_bartlett(fit, zb_rows(model, missing), options)
    if (any(vapply(tried, identical, TRUE, values)) || length(tried) == 100) break
    tried <- c(tried, list(values))
    model$y[missing] <- values
    fit <- zb_fit(model, options$family, start = fit)
  }
  last <- tried[[length(tried)]]
  list(fit = fit, values = last, refits = length(tried), settled = identical(values, last))
}

# 0 where pi reaches the threshold, else lambda as a whole number, capped. Halves round up.
zb_bartlett <- function(fit, model, options) zb_rule(zb_rates(fit, model), model$cap, options)

zb_rule <- function(rates, cap, options) {
  whole <- floor(rates$lambda + 1e-6 + if (options$rounding == "nearest") 0.5 else 0)
  as.integer(ifelse(rates$pi >= options$threshold - 1e-6, 0, pmin(whole, cap)))
}

# ---- The regression at one time ------------------------------------------------------------------

# The fullest model with fewer coefficients than observed values: covariates and history; a constant
# zero part; the same without history on the nearest times too; no covariates. No X: impute 0.
# The `design` of proportions has `ceilings`, where their censoring begins; one with no zero part has zeros = "none".
zb_time_model <- function(y, rows, design, t, scores) {
  stacked <- function(times) {
    cells <- cbind(seq_len(nrow(y)), t)
    for (other in times) cells <- rbind(cells, cbind(which(!is.na(y[, other])), rep(other, sum(!is.na(y[, other])))))
    model <- zb_rows(design, rows[cells])
    model$y <- y[cells]
    seen <- na.omit(if (all(is.na(y[, t]))) model$y else y[, t])
    model$K <- if (length(seen)) floor(mean(seen) + 3 * sqrt(mean(seen))) else NA
    if (!is.null(design$ceilings)) model$K <- 0
    model$cap <- max(model$K, seen)
    model
  }
  neighbours <- function(reach) {
    times <- t + as.vector(rbind(-seq_len(reach), seq_len(reach)))
    times[times >= 1 & times <= ncol(y)]
  }
  for (reach in seq_len(ncol(y)) - 1) {
    model <- stacked(neighbours(reach))
    known <- !is.na(model$y)
    if (!any(known)) next
    if (all(model$y[known] == 0)) return(list(K = 0))
    fullest <- zb_fullest(model, if (reach == 0) scores)
    if (!is.null(fullest)) return(c(fullest, stands_in = reach > 0))
  }
  model$X <- matrix(1, length(known))
  model$Z <- matrix(1, length(known), !identical(model$zeros, "none"))
  c(model, stands_in = TRUE)
}

# The model with the `scores` in both parts, or NULL if too little is known. `constant` names the parts that became so.
zb_fullest <- function(model, scores) {
  known <- !is.na(model$y)
  ones <- matrix(1, length(known))
  columns <- function(part) zb_independent(cbind(zb_place_unseen(part, known), scores), known & model$weights > 0)
  if (is.null(model$ceilings)) {
    model$X <- columns(model$X)
  } else {
    if (length(unique(model$y[known & model$y > 0])) < 2) return(NULL)
    found <- zb_for_positives(cbind(model$X, scores), ifelse(known, model$y, 0), model$ceilings)
    model$X <- if (is.null(found)) ones else found
    if (is.null(found)) model$constant <- "X"
  }
  if (sum(known) <= ncol(model$X) + 1 || !ncol(model$X)) return(NULL)
  if (identical(model$zeros, "none")) return(model)
  model$Z <- columns(model$Z)
  if (sum(known) > ncol(model$X) + ncol(model$Z) && ncol(model$Z)) return(model)
  modifyList(model, list(Z = ones, constant = c(model$constant, "Z")))
}

# Only the proportions above 0 say anything of their mean. NULL if they are too few, or the columns fit them exactly.
zb_for_positives <- function(columns, y, limit) {
  kept <- zb_rank(columns[y > 0, , drop = FALSE])
  measured <- y > 0 & y <= limit
  scatters <- (ncol(columns) + 1) %in% zb_rank(cbind(columns, qlogis(y))[measured, , drop = FALSE])
  if (sum(y > 0) > length(kept) + 1 && scatters) zb_place_unseen(columns, y > 0)[, kept, drop = FALSE]
}

zb_rank <- function(columns) {
  decomposition <- qr(columns, tol = 1e-9)
  sort(decomposition$pivot[seq_len(decomposition$rank)])
}

zb_independent <- function(columns, known = TRUE) columns[, zb_rank(columns[known, , drop = FALSE]), drop = FALSE]

# A level with no observation loses its column; its cells move to the average of the observed cells.
zb_place_unseen <- function(columns, known) {
  basis <- qr.Q(qr(zb_independent(columns), tol = 0))
  if (ncol(basis) == ncol(zb_independent(columns, known))) return(columns)
  presence <- eigen(crossprod(basis[known, , drop = FALSE]), symmetric = TRUE)
  hidden <- basis %*% presence$vectors[, presence$values < 1e-12, drop = FALSE] * !known
  columns - hidden %*% crossprod(hidden, sweep(columns, 2, colMeans(columns[known, , drop = FALSE])))
}

# ---- pscl on matrices ----------------------------------------------------------------------------

# R's own model matrices and offsets for the two parts of a formula, on the rows `used`.
# A row with no exposure gets the weight 0, and an offset that makes its mean 0.
zb_design <- function(formula, data, used = rep(TRUE, nrow(data))) {
  right <- formula[[3]]
  sides <- if (is.call(right) && identical(right[[1]], as.name("|"))) as.list(right[2:3]) else list(right, right)
  old <- options(contrasts = c("contr.treatment", "contr.treatment"))
  on.exit(options(old))
  parts <- lapply(sides, function(side) {
    frame <- model.frame(as.formula(call("~", side), environment(formula)), data, na.action = na.pass)
    frame <- droplevels(frame[used, , drop = FALSE])
    offset <- model.offset(frame)
    list(matrix = zb_model_matrix(frame), offset = if (is.null(offset)) numeric(sum(used)) else offset)
  })
  list(X = parts[[1]]$matrix, Z = parts[[2]]$matrix, count_offset = pmax(parts[[1]]$offset, -1e4),
       zero_offset = pmax(parts[[2]]$offset, -1e4), weights = as.numeric(parts[[1]]$offset > -Inf))
}

# R has no contrasts for a factor with one level. It gets a column of 1s, which can stand for an absent intercept.
zb_model_matrix <- function(frame) {
  levels <- vapply(frame, nlevels, 0)
  for (lone in which(levels == 1)) attr(frame[[lone]], "contrasts") <- matrix(1)
  terms <- terms(frame)
  if (attr(terms, "intercept") == 1 || !isTRUE(levels[levels > 0][1] == 1)) return(model.matrix(terms, frame))
  attr(terms, "intercept") <- 1
  model.matrix(terms, frame)[, -1, drop = FALSE]
}

# zeroinfl's optimiser and its numerical Hessian need covariates of moderate size. Larger ones are
# exchanged for an orthogonal basis; this is the matrix that does so.
zb_rescaling <- function(columns) {
  if (max(abs(columns)) <= 10) diag(ncol(columns)) else solve(qr.R(qr(columns, tol = 0)), tol = 0) * sqrt(nrow(columns))
}

zb_pscl <- function(model, family, start = NULL, ..., hurdle = FALSE) {
  scaling <- list(count = zb_rescaling(model$X), zero = zb_rescaling(model$Z))
  if (!is.null(start)) {
    start <- list(count = solve(scaling$count, start$count, tol = 0), zero = solve(scaling$zero, start$zero, tol = 0),
                  theta = min(start$theta, 1e9))
  }
  data <- zb_frame(model, scaling)
  regression <- if (hurdle) pscl::hurdle else pscl::zeroinfl
  fit <- regression(y ~ 0 + X + offset(count_offset) | 0 + Z + offset(zero_offset), data, weights = weights,
                    dist = family, start = start, ...)
  list(count = drop(scaling$count %*% fit$coefficients$count), zero = drop(scaling$zero %*% fit$coefficients$zero),
       theta = switch(family, poisson = Inf, geometric = 1, negbin = fit$theta[[1]]), loglik = fit$loglik,
       pscl = fit, scaling = scaling)
}

zb_frame <- function(model, scaling) {
  data <- data.frame(y = model$y, weights = model$weights, count_offset = model$count_offset,
                     zero_offset = model$zero_offset)
  data$X <- unname(model$X %*% scaling$count)
  data$Z <- unname(model$Z %*% scaling$zero)
  data
}

# zeroinfl refuses a response with no zero, where pi is 0, so one zero of negligible weight is added.
# A start that it cannot use is dropped.
zb_fit <- function(model, family, start = NULL, ...) {
  model <- zb_rows(model, model$weights > 0)
  if (all(model$y > 0)) {
    model <- zb_rows(model, c(1, seq_along(model$y)))
    model$y[1] <- 0
    model$weights[1] <- 1e-10
  }
  attempt <- function(start) suppressWarnings(zb_pscl(model, family, start, ...))
  tryCatch(attempt(start), error = function(error) attempt(NULL))
}

zb_rates <- function(fit, model) {
  lambda <- exp(pmin(as.vector(model$X %*% fit$count) + model$count_offset, 150))
  logit <- as.vector(model$Z %*% fit$zero) + model$zero_offset
  # A logit beyond 18 is on its way to infinity: the mean is 0, however large lambda is.
  list(lambda = lambda, pi = plogis(logit), mean = plogis(-logit) * lambda * (logit <= 18),
       p_zero = plogis(logit) + plogis(-logit) * dnbinom(0, size = fit$theta, mu = lambda))
}

zb_probabilities <- function(fit, model, counts) {
  # predict() wants at least two counts.
  all <- predict(fit$pscl, zb_frame(model, fit$scaling), type = "prob", at = 0:max(counts, 1))
  unname(matrix(all, length(model$y))[, counts + 1, drop = FALSE])
}
