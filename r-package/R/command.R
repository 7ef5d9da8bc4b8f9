# Finds and runs the zipbridge command, and turns what it says into R's conditions.

find_command <- function() {
  chosen <- getOption("zipbridge.command")
  places <- if (is.null(chosen)) c("zipbridge", path.expand("~/.local/bin/zipbridge")) else path.expand(chosen[1])
  found <- Filter(nzchar, Sys.which(places))
  if (length(found)) return(c(found[[1]], chosen[-1]))
  refuse(class = "zipbridge_unavailable", paste0(
    if (is.null(chosen)) "The zipbridge command is not on R's PATH. "
    else paste0("The option zipbridge.command is ", chosen[1], ", which cannot be run. "),
    "To install it, run this in a terminal, with Python 3.11 or later, in zipbridge's source folder ",
    "(or give its wheel in place of the dot):\n",
    "  python3 -m venv ~/zipbridge-env && ~/zipbridge-env/bin/pip install .\n",
    "Then tell R where it is:\n",
    "  options(zipbridge.command = \"~/zipbridge-env/bin/zipbridge\")"))
}

# `own_files` are temporary, so the user is not told of them.
run <- function(words, own_files = character()) {
  line <- paste(c(shQuote(c(find_command(), words)), "2>&1"), collapse = " ")
  if (.Platform$OS.type == "windows") line <- paste0('"', line, '"')  # cmd takes off the outer quotes
  restore <- set_variables(c(PYTHONIOENCODING = "utf-8", COLUMNS = "1000", NO_COLOR = "1", R_TESTS = "", own_libraries()))
  on.exit(restore())
  connection <- pipe(line, "r")
  on.exit(if (!is.null(connection)) close(connection), add = TRUE)
  failure <- character()
  while (length(said <- readLines(connection, 1, warn = FALSE, encoding = "UTF-8"))) {
    if (any(said == paste0("Wrote ", own_files, "."))) next
    said <- in_r_terms(said, own_files)
    if (length(failure) || grepl("^(Error|Usage|Traceback)\\b", said)) {
      failure <- c(failure, said)
    } else if (startsWith(said, "Warning: ")) {
      warning(condition_of(sub("^Warning: ", "", said), c("zipbridge_warning", "warning")))
    } else {
      message(condition_of(paste0(said, "\n"), c("zipbridge_message", "message")))
    }
  }
  status <- close(connection)
  connection <- NULL
  if (status > 255) status <- status %/% 256
  if (status == 0) return(invisible())
  refuse(cause(failure, status), switch(as.character(status), "2" = "zipbridge_data_error", "3" = "zipbridge_unavailable"))
}

in_r_terms <- function(text, own_files) {
  for (file in own_files) text <- gsub(file, "the data frame", text, fixed = TRUE)
  text <- gsub("complete_grid=True (--complete-grid)", "complete_grid = TRUE", text, fixed = TRUE)
  flags <- gregexpr("(?<![\\w-])--[a-z][a-z-]*", text, perl = TRUE)
  regmatches(text, flags) <- lapply(regmatches(text, flags), function(flag) {
    sprintf("`%s`", chartr("-", "_", substring(flag, 3)))
  })
  text
}

# The command's error, without the usage and the frame that surround a wrong option.
cause <- function(lines, status) {
  lines <- trimws(gsub("[\u2500-\u257f]", "", lines))
  lines <- sub("^Error:? *", "", lines[!grepl("^(Usage:|Try '.* for help)", lines)])
  lines <- sub("^No such option:?", "There is no argument", lines[nzchar(lines)])
  if (length(lines)) paste(lines, collapse = "\n") else paste0("zipbridge ended with status ", status, ", and gave no reason.")
}

# R puts its own and the system's libraries first, where a Python installed elsewhere would load the wrong libpython.
own_libraries <- function() {
  folders <- strsplit(Sys.getenv("LD_LIBRARY_PATH"), ":", fixed = TRUE)[[1]]
  if (length(folders)) c(LD_LIBRARY_PATH = paste(folders[!grepl("^/usr/lib(64|/[^/]*-linux-[^/]*)?/?$", folders)], collapse = ":"))
}

# Sets environment variables, and returns the function that puts them back.
set_variables <- function(values) {
  before <- Sys.getenv(names(values), NA, names = TRUE)
  do.call(Sys.setenv, as.list(values))
  function() {
    Sys.unsetenv(names(before)[is.na(before)])
    if (!all(is.na(before))) do.call(Sys.setenv, as.list(before[!is.na(before)]))
  }
}

condition_of <- function(text, class) structure(list(message = text, call = NULL), class = c(class, "condition"))

refuse <- function(text, class = "zipbridge_data_error") stop(condition_of(text, c(class, "zipbridge_error", "error")))
