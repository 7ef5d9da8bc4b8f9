make_trial <- function() {
  set.seed(1)
  trial <- expand.grid(week = 1:4, plot = 1:30)
  trial$treatment <- factor(ifelse(trial$plot > 15, "sprayed", "control"))
  trial$larvae <- rbinom(120, 1, 0.7) * rpois(120, ifelse(trial$plot > 15, 2, 5))
  trial$larvae[sample(120, 20)] <- NA
  trial
}

needs_command <- function() {
  if (!nzchar(Sys.getenv("CI"))) skip_if_not(nzchar(Sys.which("zipbridge")), "the zipbridge command is not installed")
}

# Evaluates `code` with a shell script in place of the command.
with_command <- function(script, code) {
  skip_on_os("windows")
  old <- options(zipbridge.command = c("sh", "-c", script, "zipbridge"))
  on.exit(options(old))
  code
}
