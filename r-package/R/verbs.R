analyse <- analyze <- function(formula, data, subject = NULL, time = NULL, ...) {
  study <- result_of("analyse", data, list(formula = formula, subject = subject, time = time, ...))
  study["mids"] <- list(if (!is.null(study$imputations)) as_mids(data, study$imputations, match.call()))
  structure(study[names(study) != "imputations"], class = "zipbridge_analysis")
}

print.zipbridge_analysis <- function(x, ...) {
  writeLines(in_r_terms(x$page, character()))
  invisible(x)
}

impute <- function(formula, data, subject = NULL, time = NULL, ...) {
  if ("m" %in% names(list(...))) refuse("impute() gives one table. For several, use multiple_impute().")
  as_completed(data, result_of("impute", data, list(formula = formula, subject = subject, time = time, ...)))
}

multiple_impute <- function(formula, data, subject = NULL, time = NULL, m = 20, ...) {
  imputations <- result_of("impute", data, list(formula = formula, subject = subject, time = time, m = m, ...))
  as_mids(data, imputations, match.call())
}

report <- function(formula, data, subject = NULL, time = NULL, output = NULL, ...) {
  name <- if (is.name(substitute(data))) make.names(as.character(substitute(data))) else "data"
  output <- if (is.null(output)) paste0(name, "-report") else path.expand(output)
  page <- file.path(output, "report.html")
  before <- file.mtime(page)
  arguments <- list(formula = formula, subject = subject, time = time, ...)
  restore <- set_variables(c(ZIPBRIDGE_CALL = as_call("report", name, arguments)))  # the report shows it
  on.exit(restore())
  tryCatch(run_on("report", data, c(arguments, output = output), name), zipbridge_unavailable = function(problem) {
    if (identical(file.mtime(page), before)) stop(problem)
    warning(condition_of(conditionMessage(problem), c("zipbridge_warning", "warning")))  # only the PDF is lacking
  })
  normalizePath(output)
}

result_of <- function(command, data, arguments) {
  if ("output" %in% names(arguments)) refuse("The result is returned, not written. Leave out `output`.")
  file <- tempfile(fileext = ".rds")
  on.exit(unlink(file))
  run_on(command, data, c(arguments, for_r = file), "data", own_files = file)
  readRDS(file)
}

# Runs a command on a data frame, which travels as the file `name`.rds.
run_on <- function(command, data, arguments, name, own_files = character()) {
  if (!is.data.frame(data)) refuse("`data` must be a data frame, and comes after the formula.")
  folder <- tempfile()
  dir.create(folder)
  on.exit(unlink(folder, recursive = TRUE))
  file <- file.path(folder, paste0(name, ".rds"))
  data <- as.data.frame(data)
  row.names(data) <- NULL
  saveRDS(data, file, compress = FALSE)
  run(c(command, file, as_flags(arguments)), c(file, own_files))
}
