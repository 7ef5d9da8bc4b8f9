# ---- Pooling, intervals and tests ----------------------------------------------------------------

# Rubin's rules for one quantity, with Barnard and Rubin's degrees of freedom. mice does it where it is installed.
zb_pooler <- function() {
  if (suppressMessages(requireNamespace("mice", quietly = TRUE))) {
    return(list(name = "pooled by mice::pool.scalar", pool = function(Q, U, df) mice::pool.scalar(Q, U, n = df, k = 0)))
  }
  list(name = "pooled without mice, which is not installed", pool = function(Q, U, df) {
    between <- (1 + 1 / length(Q)) * var(Q)
    share <- between / (mean(U) + between)
    observed <- if (is.finite(df)) df * (1 - share) * (df + 1) / (df + 3) else Inf
    list(qbar = mean(Q), t = mean(U) + between, df = 1 / (share^2 / (length(Q) - 1) + 1 / observed))
  })
}

# A row for each table. Where the observed counts' own degrees of freedom are known, they replace that estimate of them.
# If `complete_df` are those `of_within`, the mean variance, Satterthwaite's sum joins them to the imputations'.
zb_rubin <- function(estimates, variances, complete_df, observed_df = NULL, of_within = FALSE) {
  if (nrow(estimates) == 1) return(list(estimate = estimates[1, ], std_error = sqrt(variances[1, ]), df = complete_df))
  pool <- zb_pooler()$pool
  for_mice <- rep_len(if (is.null(observed_df) && !of_within) complete_df else Inf, ncol(estimates))
  each <- lapply(seq_len(ncol(estimates)), function(k) pool(estimates[, k], variances[, k], for_mice[k]))
  of_each <- function(name) vapply(each, function(pooled) as.numeric(pooled[[name]]), 0)
  if (of_within) observed_df <- complete_df * (of_each("t") / colMeans(variances))^2
  df <- if (is.null(observed_df)) of_each("df") else 1 / (1 / of_each("df") + 1 / observed_df)
  list(estimate = of_each("qbar"), std_error = sqrt(of_each("t")), df = pmax(df, 1))
}

# The degrees of freedom had nothing been missing, from the first table. Gradients have a column for each quantity.
#   each(gradients)    of each quantity
#   joint(gradients)   of the test of them all: `df`, the `factor` of the statistic, `observed` and `of_within`
#   observed           for means, those of the observed counts; NULL where Barnard and Rubin's estimate serves
#   of_within          as for zb_rubin
zb_freedom <- function(record, refit) {
  if (record$by_design) zb_freedom_by_design(record, refit) else zb_freedom_by_clusters(record, refit)
}

zb_freedom_by_design <- function(record, refit) {
  ours <- refit$ours
  on_observed <- ours$errors == "design" && !is.null(record$observed)
  derived <- if (on_observed || is.null(refit$freedom)) {
    zb_design_freedom(ours, refit$model, if (on_observed) record$observed, refit$inverse)
  } else {
    refit$freedom
  }
  clusters_df <- length(unique(ours$clusters)) - 1
  each <- function(gradients) {
    df <- vapply(seq_len(ncol(gradients)), function(k) as.numeric(derived(gradients[, k, drop = FALSE])$df), 0)
    replace(df, is.na(df), clusters_df)  # a mean of the clusters' own terms varies with the clusters alone
  }
  joint <- function(gradients) {
    gradients <- zb_independent(gradients)
    found <- if (ncol(gradients)) derived(gradients) else list(df = clusters_df, factor = 1)
    c(found, list(of_within = on_observed))
  }
  list(each = each, joint = joint, of_within = on_observed)
}

# The sandwich, the jackknife and the model's own errors give every contrast the same.
zb_freedom_by_clusters <- function(record, refit) {
  ours <- refit$ours
  clusters <- length(unique(ours$clusters))
  jackknife <- !ours$errors %in% c("model", "sandwich")
  residual <- length(ours$y) - zb_size(refit)
  df <- if (record$m == 1 && !jackknife) Inf else max(if (clusters) clusters - 1 else residual, 1)
  seen <- if (is.null(record$observed)) ours$clusters else ours$clusters[record$observed]
  observed <- if (jackknife && df < 20) max(length(unique(seen)) - 1, 1)
  joint <- function(gradients) {
    k <- ncol(gradients)
    lost <- if (k > df / 4) k - 1 else 0  # Hotelling's correction
    list(df = df - lost, factor = 1 - lost / df, observed = if (!is.null(observed)) max(observed - lost, 1))
  }
  list(each = function(gradients) rep(df, ncol(gradients)), joint = joint, observed = observed)
}

zb_margin <- function(pooled, level) qt((1 + level) / 2, pooled$df) * pooled$std_error

# A mean's interval is symmetric on the log scale, and a chance's on the logit scale.
zb_means_table <- function(pooled, answer) {
  link <- make.link(if (answer$chances) "logit" else "log")
  centre <- link$linkfun(pmax(pooled$estimate, 1e-300))
  margin <- pmin(zb_margin(pooled, answer$level) / link$mu.eta(centre), 700)
  c(pooled, list(conf_low = link$linkinv(centre - margin), conf_high = link$linkinv(centre + margin)))
}

zb_comparisons_table <- function(pooled, answer) {
  back <- if (answer$link == "identity") identity else function(logs) exp(pmin(logs, 700))
  margin <- zb_margin(pooled, answer$level)
  tests <- data.frame(statistic = abs(pooled$estimate / pooled$std_error), df = pooled$df)
  family <- rep(seq_len(answer$families), each = nrow(tests) / answer$families)
  list(estimate = back(pooled$estimate), conf_low = back(pooled$estimate - margin), conf_high = back(pooled$estimate + margin),
       std_error = pooled$std_error * if (answer$link == "identity") 1 else back(pooled$estimate),
       p_value = unsplit(lapply(split(tests, family), zb_adjusted_p, answer$adjust), family))
}

zb_adjusted_p <- function(tests, method) {
  if (method != "tukey") return(p.adjust(2 * pt(-tests$statistic, tests$df), method))
  means <- (1 + sqrt(1 + 8 * sum(!is.na(tests$statistic)))) / 2
  ptukey(sqrt(2) * tests$statistic, means, tests$df, lower.tail = FALSE)
}

# Wald's test of the columns of `estimates`, which has a row for each table. Several tables give the D1 of Li,
# Raghunathan and Rubin (1991).
zb_wald <- function(estimates, within, denominator) {
  m <- nrow(estimates)
  k <- ncol(estimates)
  scale <- tcrossprod(sqrt(diag(within)))
  precision <- solve(within / scale) / scale
  wald <- denominator$factor * drop(colMeans(estimates) %*% precision %*% colMeans(estimates))
  r <- if (m > 1) (1 + 1 / m) * sum(cov(estimates) * precision) / k else 0
  observed_df <- if (isTRUE(denominator$of_within)) denominator$df * (1 + r)^2 else denominator$observed
  df <- if (m > 1) zb_d1_df(r, k, m, denominator$df, observed_df) else denominator$df
  test <- list(statistic = if (m == 1 && df == Inf) wald else wald / (k * (1 + r)), f = wald / (k * (1 + r)), k = k)
  c(test, list(df_denominator = df, p_value = zb_wald_p(test, df)))
}

zb_wald_p <- function(test, df) pf(test$f, test$k, df, lower.tail = FALSE)

# Reiter's (2007) degrees of freedom where they exist. Else those of a large sample and of the observed counts, joined.
zb_d1_df <- function(r, k, m, complete_df, observed_df) {
  t <- k * (m - 1)
  corrected <- if (is.finite(complete_df)) complete_df * (complete_df + 1) / (complete_df + 3) else Inf
  a <- r * t / (t - 2)
  if (is.null(observed_df) && t > 4 && is.finite(corrected) && corrected > 4 * (1 + a)) {
    c1 <- corrected - 2 * (1 + a)
    c2 <- corrected - 4 * (1 + a)
    terms <- c(c1 / ((1 + a)^2 * c2), 8 * c1 / ((1 + a) * c2^2), 4 / ((1 + a) * c2), 4 / (c2 * c1), 16 * c1 / c2^3, 8 / c2^2)
    return(4 + 1 / (1 / c2 + a^2 * sum(terms) / (t - 4)))
  }
  large <- if (t > 4) 4 + (t - 4) * (1 + (1 - 2 / t) / r)^2 else t * (1 + 1 / k) * (1 + 1 / r)^2 / 2
  max(1 / (1 / large + 1 / if (is.null(observed_df)) corrected / (1 + r) else observed_df), 1)
}
