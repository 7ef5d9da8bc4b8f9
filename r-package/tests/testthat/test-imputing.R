test_that("impute fills the gaps and changes nothing else", {
  needs_command()
  trial <- make_trial()[120:1, ]
  trial$day <- as.Date("2024-05-01") + 7 * trial$week
  trial$treatment <- factor(trial$treatment, c("sprayed", "never used", "control"))
  trial[["l'an; \"$HOME\""]] <- trial$plot
  trial$notes <- as.list(trial$plot)
  attr(trial$larvae, "label") <- "Large larvae"
  row.names(trial) <- paste0("r", 1:120)
  gaps <- is.na(trial$larvae)
  said <- capture_messages(filled <- impute(larvae ~ treatment, trial, names(trial)[6], "day", mark = TRUE))
  expect_match(said, "20 of 120 counts missing", all = FALSE)
  expect_false(any(grepl(tempdir(), said, fixed = TRUE)))
  expect_false(anyNA(filled$larvae))
  expect_identical(filled$larvae_imputed, gaps)
  filled$larvae[gaps] <- NA
  filled$larvae_imputed <- NULL
  expect_mapequal(attributes(filled), attributes(trial))
  expect_identical(as.list(filled)[names(trial)], as.list(trial)[names(trial)])
})

test_that("multiple_impute gives a mids that mice pools, with added rows and haven's codes", {
  needs_command()
  skip_if_not_installed("pscl")
  trial <- make_trial()
  trial <- trial[-which(!is.na(trial$larvae))[1], ]
  labelled <- c("haven_labelled", "vctrs_vctr", "double")
  trial$soil <- structure(trial$plot %% 2 + 1, labels = c(clay = 1, sand = 2), class = labelled)
  trial$larvae[is.na(trial$larvae)][1:3] <- -99L
  soils <- trial$plot == 7
  trial$soil <- `attributes<-`(replace(unclass(trial$soil), soils, NA), attributes(trial$soil))
  imp <- suppressMessages(multiple_impute(larvae ~ treatment + soil, trial, "plot", "week", m = 4, na = -99, complete_grid = TRUE))
  expect_equal(dim(imp$imp$soil), c(4, 4))
  expect_s3_class(imp, "mids")
  expect_equal(dim(imp$imp$larvae), c(21, 4))
  expect_equal(sum(is.na(imp$data$larvae)), 21)
  table <- mice::complete(imp, 2)
  expect_true(all(table$larvae >= 0))
  expect_identical(attributes(table$soil)$labels, c(clay = 1, sand = 2))
  soil <- as.vector(unclass(table$soil))
  expect_equal(soil[table$plot != 7], table$plot[table$plot != 7] %% 2 + 1)
  expect_true(all(soil[table$plot == 7] == 1) || all(soil[table$plot == 7] == 2))
  grDevices::pdf(NULL)
  expect_equal(plot(imp)$larvae[[2]], mean(table$larvae[imp$where[, "larvae"]]))
  grDevices::dev.off()
  expect_error(mice::mice.mids(imp, printFlag = FALSE), "cannot continue")
  expect_named(imp$calltype, names(imp$blocks))
  expect_equal(mice::complete(mice::cbind(imp, more = 1:120), 2)$larvae, table$larvae)
  expect_equal(mice::complete(mice::cbind(imp, imp), 2)$larvae.1, table$larvae)
  expect_equal(mice::ibind(imp, imp)$m, 8)
  expect_equal(mice::pool(with(imp, clustered(glm(larvae ~ treatment, poisson), plot)))$pooled$dfcom, c(29, 29))
  for (model in list(pscl::zeroinfl, pscl::hurdle)) {
    fits <- with(imp, model(larvae ~ treatment | 1))
    estimates <- sapply(fits$analyses, coef)
    variance <- rowMeans(sapply(fits$analyses, function(fit) diag(vcov(fit)))) + 1.25 * apply(estimates, 1, var)
    pooled <- summary(mice::pool(fits))
    expect_equal(pooled$estimate, unname(rowMeans(estimates)))
    expect_equal(pooled$std.error, unname(sqrt(variance)))
  }
})

test_that("analyse gives the command's answer, with its page, its self-check and its imputations", {
  needs_command()
  trial <- make_trial()
  files <- tempfile(fileext = c(".csv", ".csv"))
  write.csv(trial, files[1], row.names = FALSE)
  asked <- list(formula = larvae ~ treatment + week, subject = "plot", time = "week", compare = "treatment", m = 3)
  suppressWarnings(suppressMessages({
    run(c("analyse", files[1], as_flags(c(asked, output = files[2]))))
    study <- do.call(analyse, c(asked, list(data = trial)))
  }))
  numbers <- c("estimate", "conf_low", "conf_high", "p_value", "df")
  expect_equal(study$answer[numbers], read.csv(files[2])[numbers])
  expect_equal(study$answer$estimate, study$means$estimate[2] / study$means$estimate[1], tolerance = 0.01)
  expect_named(study$test, c("statistic", "df", "df_denominator", "p_value"))
  expect_output(print(study), substr(study$findings[1], 1, 30), fixed = TRUE)
  expect_type(study$self_check$passed, "logical")
  expect_equal(dim(study$mids$imp$larvae), c(20, 3))
})

test_that("bad input is an error that names its cause in R's terms", {
  needs_command()
  trial <- make_trial()
  expect_error(suppressMessages(impute(larvae ~ tretment, trial, "plot", "week")), "Did you mean 'treatment'",
               class = "zipbridge_data_error")
  expect_error(impute(larvae ~ 1, trial, "plot", "week", no_such = 1), "^There is no argument .?`no_such`",
               class = "zipbridge_data_error")
  expect_error(impute(trial, larvae ~ 1), "comes after the formula", class = "zipbridge_data_error")
  expect_error(impute(larvae ~ 1, trial, "plot", "week", m = 3), "multiple_impute")
})

test_that("analyse takes percentages", {
  needs_command()
  set.seed(1)
  trial <- data.frame(variety = rep(c("a", "b"), 20))
  trial$cover <- 100 * rbeta(40, ifelse(trial$variety == "a", 2, 6), 8) * rep(c(0, 0, 1, 1, 1, 1, 1, 1), 5)
  study <- suppressMessages(analyse(cover ~ variety | 1, trial, family = "beta", out_of = 100))
  expect_equal(study$means$estimate, as.vector(tapply(trial$cover / 100, trial$variety, mean)), tolerance = 0.02)
  expect_match(study$findings[1], "mean proportion of cover")
})
