# ---- Totals, rates and indices -------------------------------------------------------------------
#
# Complete data would give a total exactly, so only the variance between the imputations is left in Rubin's rules. The
# imputed part's interval is made on the square-root scale, and an index's on the log scale. A total with a gap may
# always be one count higher.

zb_check_totals <- function(record) {
  row <- factor(match(do.call(paste, record$cells), do.call(paste, record$rows)), seq_len(nrow(record$rows)))
  gaps <- is.na(record$counts)
  sums <- function(values, cells = TRUE) unname(vapply(split(values, row[cells]), sum, 0))
  observed <- sums(replace(record$counts, gaps, 0))
  totals <- do.call(rbind, lapply(seq_len(record$m), function(table) {
    observed + if (any(gaps)) sums(record$imputed[, table], gaps) else 0
  }))
  unit <- rep(1, length(observed))
  if (!is.null(record$per)) {  # each table's total is first brought to the mean exposure
    exposure <- do.call(rbind, lapply(rep_len(seq_len(ncol(record$exposures)), record$m), function(table) sums(record$exposures[, table])))
    unit <- colMeans(exposure) / record$per
    totals <- ifelse(exposure > 0, totals * rep(colMeans(exposure), each = record$m) / exposure, 0)
    observed <- pmin(observed, apply(totals, 2, min))
  }
  own <- zb_totals_table(totals, observed, sums(gaps & record$exposed) > 0, record$bases, 0.95)
  own <- own / if (is.null(record$bases)) unit else unit / unit[record$bases]
  ours <- record[["table"]]
  compare <- function(quantity, columns) {
    claimed <- unlist(ours[columns])
    zb_compare_given(quantity, claimed, unlist(own[columns]), zb_tolerance[["arithmetic"]] * (abs(claimed) + abs(ours$estimate)))
  }
  varies <- ours$std_error > 0
  list(compare("estimates", "estimate"), compare("standard errors", "std_error"), compare("intervals", c("conf_low", "conf_high")),
       zb_compare_df("degrees of freedom", ours$df, ifelse(varies, record$m - 1, Inf), 1))
}

# `totals` has a row for each imputation.
zb_totals_table <- function(totals, observed, has_gaps, bases, level) {
  m <- nrow(totals)
  pooled <- function(draws) zb_rubin(draws, 0 * draws, Inf)
  limits <- function(draws) {
    found <- pooled(draws)
    found$estimate + outer(qt((1 + level) / 2, max(m - 1, 1)) * found$std_error, c(-1, 1))
  }
  on_roots <- function(draws) pmax(limits(sqrt(pmax(draws, 0))), 0)^2
  estimate <- colMeans(totals)
  one_more <- ifelse(has_gaps, floor(estimate + 1e-9) + 1, estimate)
  if (is.null(bases)) {
    ends <- observed + on_roots(sweep(totals, 2, observed))
  } else {
    one_more <- ifelse(bases == seq_along(bases), 1, one_more / estimate[bases])
    totals <- totals / totals[, bases, drop = FALSE]
    estimate <- estimate / estimate[bases]
    positive <- colSums(totals <= 0) == 0
    ends <- on_roots(totals)
    ends[positive, ] <- exp(limits(log(totals[, positive, drop = FALSE])))
  }
  data.frame(estimate, std_error = pooled(totals)$std_error, conf_low = pmin(ends[, 1], estimate), conf_high = pmax(ends[, 2], one_more))
}
