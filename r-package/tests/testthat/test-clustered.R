trial <- make_trial()
observed <- trial[!is.na(trial$larvae), ]

test_that("the errors are sandwich's, on the rows that the fit kept", {
  skip_if_not_installed("sandwich")
  plain <- glm(larvae ~ treatment + week, poisson, trial)
  fit <- clustered(plain, trial$plot)
  expect_equal(vcov(fit), sandwich::vcovCL(plain, observed$plot, type = "HC0"), tolerance = 1e-4)
  expect_equal(vcov(clustered(clustered(plain, trial$week, "jackknife"), observed$plot)), vcov(fit))
  expect_error(clustered(plain, 1:3), "each of the 100 rows")
  expect_error(clustered(plain, replace(observed$plot, 1, NA)), "missing")
  expect_error(clustered(lm(larvae ~ 1, trial), trial$plot), "must come from glm")
})

test_that("intervals, predictions and tests use the clustered errors and the clusters' degrees of freedom", {
  fit <- clustered(glm(larvae ~ treatment + week, poisson, trial), trial$plot, "jackknife")
  errors <- sqrt(diag(vcov(fit)))
  expect_equal(df.residual(fit), 29)
  expect_equal(confint(fit, "week", level = 0.9)[, "95 %"], unname(coef(fit) + qt(0.95, 29) * errors)[3])
  new <- data.frame(treatment = "sprayed", week = 2)
  on_link <- sqrt(drop(c(1, 1, 2) %*% vcov(fit) %*% c(1, 1, 2)))
  expect_equal(unname(predict(fit, new, se.fit = TRUE)$se.fit), on_link)
  means <- predict(fit, type = "response", se.fit = TRUE)
  row <- which(observed$treatment == "sprayed" & observed$week == 2)[1]
  expect_equal(unname(means$se.fit / means$fit)[row], on_link)
  expect_warning(anova(fit), "independent")
  expect_warning(drop1(fit), "independent")
  skip_if_not_installed("lmtest")
  expect_equal(lmtest::coeftest(fit)[, 4], 2 * pt(-abs(coef(fit) / errors), 29))
  skip_if_not_installed("emmeans")
  expect_equal(unlist(summary(emmeans::emmeans(fit, ~ treatment, at = list(week = 2)))[2, c("SE", "df")]), c(SE = on_link, df = 29))
})

test_that("update keeps the clustering, or asks for it", {
  skip_if_not_installed("pscl")
  fit <- clustered(pscl::zeroinfl(larvae ~ treatment + week, trial), trial$plot, "jackknife")
  direct <- function(rows) vcov(clustered(pscl::zeroinfl(larvae ~ treatment, rows), rows$plot, "jackknife"))
  later <- trial[trial$week > 1, ]
  expect_equal(vcov(update(fit, larvae ~ treatment)), direct(trial))
  expect_equal(vcov(update(fit, larvae ~ treatment, subset = week > 1)), direct(later))
  expect_equal(vcov(update(fit, larvae ~ treatment, data = later, cluster = later$plot)), direct(later))
  expect_error(update(fit, data = later), "their own clusters")
  expect_error(predict(fit, se.fit = TRUE), "emmeans")
  skip_if_not_installed("emmeans")
  expect_equal(summary(emmeans::emmeans(fit, ~ treatment))$df, c(29, 29))
})
