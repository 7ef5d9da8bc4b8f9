# ---- The check of a whole analysis ---------------------------------------------------------------
#
# From the completed tables R fits each model again, works out its means, and pools them into every table of the first
# page. zipbridge tells it only what was asked: the rows that each mean averages over, and each comparison's weights.
# Where R cannot refit a table, it says so and pools zipbridge's estimates for that one.

zb_answer_tolerance <- c(
  share_of_se = 2e-3,  # as for a coefficient
  relative = 2e-3,     # of an error, degrees of freedom or a test statistic
  rounding = 1e-6      # of the largest value, for one that has no error
)

zb_check_analysis <- function(analysis) {
  page <- c(if (!is.null(analysis$shown)) list(zb_check_shown(analysis)),
            Map(zb_unchecked, analysis$unchecked$quantity, analysis$unchecked$reason))
  do.call(rbind, c(
    lapply(analysis$models, zb_check_answers),
    lapply(analysis$totals$tables, function(own) zb_stage(own$label, function() zb_check_totals(c(analysis$totals, own)))),
    if (length(page)) list(zb_stage("first page", function() page))))
}

# The answer that is shown is put together from the tables that R checks, and must hold nothing else.
zb_check_shown <- function(analysis) {
  answers <- c(unlist(lapply(analysis$models, `[[`, "answers"), recursive = FALSE), analysis$totals$tables)
  lines <- function(table) do.call(paste, table[c("estimate", "std_error", "conf_low", "conf_high", "df")])
  checked <- unlist(lapply(answers, function(answer) lines(answer$table)))
  zb_compare("rows of the answer that were recomputed", nrow(analysis$shown), sum(lines(analysis$shown) %in% checked), "exact")
}

# One model, with its fit to each completed table and the `answers` that rest on it.
zb_check_answers <- function(record) {
  refits <- list()
  freedom <- NULL
  fits <- zb_stage(record$label, function() {
    refits <<- zb_refit_tables(record)
    if (length(refits)) freedom <<- zb_freedom(record, refits[[1]])
    zb_check_refits(record, refits)
  })
  root <- if (length(refits)) refits[[1]][["root"]]
  first <- if (length(record$fits)) zb_check_model(list(fit = c(record$fits[[1]], list(root = root))))
  answers <- lapply(record$answers, function(answer) {
    zb_stage(answer$label, function() zb_check_answer(answer, refits, freedom))
  })
  do.call(rbind, c(list(first, fits), answers))
}

# As many of the first tables as R can solve. A later table's record holds only what differs from the first's.
zb_refit_tables <- function(record) {
  refits <- list()
  for (changes in record$fits) {
    ours <- replace(record$fits[[1]], names(changes), changes)
    model <- zb_record_design(ours)
    refit <- get0(paste0("zb_refit_by_", ours$estimator), mode = "function")
    found <- if (!is.null(refit)) refit(ours, model)
    if (is.null(found)) break
    refits <- c(refits, list(c(found, list(ours = ours, model = model), if (is.null(found$slack)) list(slack = 1))))
  }
  refits
}

zb_check_refits <- function(record, refits) {
  rows <- list()
  if (length(refits)) {
    known <- function(get) unlist(lapply(refits, function(refit) get(refit)[refit$ours$identified & !is.na(refit$ours$se)]))
    allowed <- known(function(refit) refit$slack * zb_answer_tolerance[["share_of_se"]] * refit$ours$se)
    rows$estimates <- zb_compare(
      if (record$m > 1) sprintf("coefficients of %d completed tables", length(refits)) else "coefficients",
      known(function(refit) c(refit$ours$count, refit$ours$zero)), known(function(refit) c(refit$fit$count, refit$fit$zero)),
      pmax(allowed, zb_tolerance[["coefficient"]]), "R's own solution, from zipbridge's as a start")
  }
  if (length(refits) < record$m) {
    why <- if (length(refits) < length(record$fits)) "R cannot solve this fit and give its means" else "that would take R too long"
    left <- record$m - length(refits)
    rows$left <- zb_unchecked(
      if (record$m == 1) "the fit" else sprintf("the fits to %d of the %d completed tables", left, record$m),
      paste0(why, ", so R took zipbridge's estimates and errors for ", if (left == 1) "it" else "those"))
  }
  if (!length(rows)) rows$none <- zb_unchecked("coefficients", "none of them has an error to judge it by")
  rows
}

zb_check_answer <- function(answer, refits, freedom) {
  own <- if (answer$kind == "coefficients") {
    lapply(refits, zb_coefficients)
  } else if (length(refits) && length(answer$grids)) {
    Map(zb_means, refits, rep_len(answer$grids, length(refits)), list(answer))
  }
  rows <- zb_compare_each(answer$kind, answer$each[seq_along(own)], own, refits)
  if (length(refits) && !length(own)) {
    rows$rows <- zb_unchecked("each fit's means", "they average over too many rows for R, which took zipbridge's")
  }
  each <- answer$each
  for (table in seq_along(own)) each[[table]] <- modifyList(each[[table]], own[[table]])
  each <- lapply(each, lapply, function(numbers) replace(numbers, !is.finite(numbers), 0))
  if (!length(own)) freedom <- NULL
  if (is.null(freedom)) rows$df <- zb_unchecked("degrees of freedom", "they need R's own fit, so R took zipbridge's")
  slack <- max(1, unlist(lapply(refits, `[[`, "slack")))
  c(rows, zb_check_table(answer, each, freedom, slack), zb_check_test(answer, each, freedom, slack))
}

zb_compare_each <- function(kind, ours, own, refits) {
  if (!length(own)) return(list())
  values <- function(each) unlist(lapply(each, `[[`, "values"))
  errors <- function(each) unlist(lapply(each, function(means) {
    if (is.null(means$covariance)) NA * means$values else sqrt(pmax(diag(means$covariance), 0))
  }))
  slack <- refits[[1]]$slack
  floor <- zb_answer_tolerance[["rounding"]] * max(abs(values(ours)), 1e-300, na.rm = TRUE)
  lacking <- vapply(own, function(means) is.null(means$covariance), TRUE)
  list(
    zb_compare_given(paste("each fit's", kind), values(ours), values(own),
                     pmax(slack * zb_answer_tolerance[["share_of_se"]] * errors(ours), floor, na.rm = TRUE)),
    zb_compare_given("each fit's errors", errors(ours[!lacking]), errors(own[!lacking]),
                     slack * zb_answer_tolerance[["relative"]] * errors(ours[!lacking]) + floor),
    if (any(lacking)) zb_unchecked("each fit's errors", "R cannot work out these clustered errors, so it took zipbridge's"))
}

zb_check_table <- function(answer, each, freedom, slack) {
  ours <- answer$table
  weights <- if (is.null(answer$weights)) diag(length(each[[1]]$values)) else answer$weights
  by_table <- function(get) do.call(rbind, lapply(each, get))
  estimates <- by_table(function(means) drop(weights %*% means$values))
  variances <- by_table(function(means) pmax(rowSums(weights %*% means$covariance * weights), 0))
  has_error <- !is.na(ours$std_error)
  df <- rep(Inf, nrow(ours))
  if (!is.null(freedom)) df[has_error] <- freedom$each((each[[1]]$gradients %*% t(weights))[, has_error, drop = FALSE])
  pooled <- zb_rubin(estimates, variances, df, if (answer$kind == "means") freedom$observed, isTRUE(freedom$of_within))
  if (is.null(freedom)) pooled$df <- ours$df
  pooled$std_error[!has_error] <- NA
  own <- if (is.null(answer$weights)) zb_means_table(pooled, answer) else zb_comparisons_table(pooled, answer)
  how <- if (length(each) > 1) zb_pooler()$name else ""
  allowed <- slack * zb_answer_tolerance
  floor <- allowed[["rounding"]] * if (answer$link == "identity") max(abs(ours$estimate), 1e-300, na.rm = TRUE) else ours$estimate
  # A limit is the estimate and some errors away from it, on a scale that stretches the far end.
  limits <- c(ours$conf_low, ours$conf_high)
  is_difference <- answer$link == "identity" && !is.null(answer$weights)
  stretch <- if (is_difference) 1 else pmax(1, log(limits / ours$estimate))
  shown <- rep(has_error, 2)
  list(
    zb_compare_given("estimates", ours$estimate, own$estimate, pmax(allowed[["share_of_se"]] * ours$std_error, floor, na.rm = TRUE), how),
    zb_compare_given("standard errors", ours$std_error, own$std_error, 2 * allowed[["relative"]] * ours$std_error + floor, how),
    if (!is.null(freedom)) zb_compare_df("degrees of freedom", ours$df, pooled$df, slack),
    zb_compare_given("intervals", limits[shown], c(own$conf_low, own$conf_high)[shown],
                     (3 * allowed[["relative"]] * abs(limits - ours$estimate) * stretch + floor)[shown]),
    zb_compare_p("p-values", ours$p_value, own$p_value, slack))
}

zb_check_test <- function(answer, each, freedom, slack) {
  ours <- answer$test
  if (is.null(ours)) return(list())
  rows <- list()
  if (length(empty <- answer$stand_ins$levels)) {
    rows$empty <- zb_unchecked("joint test's stand-ins", "a level with only zeros has no ratio, so R took zipbridge's bound for it")
    each <- Map(function(means, table) {
      means$values[empty] <- answer$stand_ins$values[table, ]
      means$covariance[empty, ] <- means$covariance[, empty] <- 0
      means$covariance[cbind(empty, empty)] <- answer$stand_ins$variances
      if (!is.null(means$gradients)) means$gradients[, empty] <- 0
      means
    }, each, seq_along(each))
  }
  weights <- t(zb_independent(t(answer$tested)))
  if (is.null(freedom) && nrow(weights) > 1) return(c(rows, list(zb_unchecked("joint test", "its distribution needs R's own means"))))
  denominator <- if (is.null(freedom)) list(df = ours$df_denominator, factor = 1) else freedom$joint(each[[1]]$gradients %*% t(weights))
  own <- zb_wald(do.call(rbind, lapply(each, function(means) drop(weights %*% means$values))),
                 Reduce(`+`, lapply(each, function(means) weights %*% means$covariance %*% t(weights))) / length(each), denominator)
  if (is.null(freedom)) own[c("df_denominator", "p_value")] <- list(ours$df_denominator, zb_wald_p(own, ours$df_denominator))
  allowed <- 4 * slack * zb_answer_tolerance[["relative"]] * (ours$statistic + sqrt(ours$statistic)) + zb_answer_tolerance[["rounding"]]
  c(rows, list(
    zb_compare("joint test: statistic", ours$statistic, own$statistic, allowed),
    zb_compare("joint test: contrasts", ours$df, nrow(weights), "exact"),
    if (!is.null(freedom)) zb_compare_df("joint test: degrees of freedom", ours$df_denominator, own$df_denominator, slack),
    zb_compare_p("joint test: p-value", ours$p_value, own$p_value, slack)))
}

# A cell that zipbridge leaves blank makes no claim.
zb_compare_given <- function(quantity, ours, r, tolerance, note = "") {
  given <- !is.na(ours)
  if (!all(given)) note <- paste(c(note[nzchar(note)], sprintf("zipbridge gives no value for %d", sum(!given))), collapse = "; ")
  zb_compare(quantity, ours[given], r[given], rep_len(tolerance, length(ours))[given], note)
}

# Beyond this many, degrees of freedom change no interval in its fourth digit.
zb_as_good_as_infinite <- 1e5

zb_compare_df <- function(quantity, ours, r, slack) {
  ours <- pmin(ours, zb_as_good_as_infinite)
  allowed <- 2 * slack * zb_answer_tolerance[["relative"]] * ours + ours^2 / zb_as_good_as_infinite
  zb_compare_given(quantity, ours, pmin(r, zb_as_good_as_infinite), allowed)
}

# Far in a tail, a small change in a statistic multiplies its p-value many times more.
zb_compare_p <- function(quantity, ours, r, slack) {
  if (is.null(ours)) return(NULL)
  zb_compare_given(quantity, ours, r, 5 * slack * zb_answer_tolerance[["relative"]] * ours * (1 - log(pmax(ours, 1e-300))) + 1e-8)
}
