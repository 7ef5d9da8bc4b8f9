test_that("arguments of every shape become options", {
  arguments <- list(formula = y ~ `a b` | 1, subject = c("block", "arm"), complete_grid = TRUE, mark = FALSE, time = NULL,
                    delta = c(drug = -0.3, other = 1), seed = 1e5, history = list("6" = 5, "7" = 5:6))
  expect_equal(as_flags(arguments), c("--formula=y ~ `a b` | 1", "--subject=block,arm", "--complete-grid",
                                      "--delta=drug=-0.3,other=1", "--seed=100000", "--history=6=5;7=5,6"))
  asked <- list(at = list(visit = 1:2, sex = "f"), contrasts = list(drugs = c(A = 0.5, B = 0.5, C = -1)), scale = "odds")
  expect_equal(as_flags(asked), c("--at=visit=1", "--at=visit=2", "--at=sex=f", "--contrast=drugs: A=0.5,B=0.5,C=-1", "--odds"))
  expect_error(as_flags(list(seed = 1, 2)), "a name")
})

test_that("a report is told the R code that makes it again", {
  trial <- data.frame(y = 1)
  model <- y ~ arm | 1
  said <- with_command('echo "$ZIPBRIDGE_CALL"', capture_messages(report(model, trial, "plot", output = tempdir(), m = 2 + 3)))
  expect_equal(said, 'zipbridge::report(formula = y ~ arm | 1, data = trial, subject = "plot", m = 5)\n')
})

test_that("a missing command is an error that says how to install it", {
  old <- options(zipbridge.command = "no-such-command")
  on.exit(options(old))
  expect_error(impute(y ~ 1, data.frame(y = 1)), "pip install", class = "zipbridge_unavailable")
})

test_that("what the command says becomes conditions", {
  with_command("echo 'Warning: 2 rows.' >&2", expect_warning(run("impute"), "^2 rows", class = "zipbridge_warning"))
  with_command("echo 'Try --time-order.' >&2", expect_message(run("impute"), "Try `time_order`.", class = "zipbridge_message"))
  with_command("echo 'Error: no R.' >&2; exit 3", expect_error(run("impute"), "^no R.$", class = "zipbridge_unavailable"))
  with_command("exit 9", expect_error(run("impute"), "status 9", class = "zipbridge_error"))
})

test_that("a report that lacks only its PDF is returned, with a warning", {
  folder <- tempfile()
  dir.create(folder)
  script <- 'for word; do case $word in --output=*) touch "${word#*=}/report.html";; esac; done; echo "Error: no PDF"; exit 3'
  with_command(script, expect_warning(path <- report(y ~ 1, data.frame(y = 1), output = folder), "no PDF"))
  expect_equal(path, normalizePath(folder))
  with_command("exit 3", expect_error(report(y ~ 1, data.frame(y = 1), output = folder), class = "zipbridge_unavailable"))
})
