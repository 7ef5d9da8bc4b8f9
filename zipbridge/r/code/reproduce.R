# Recomputes this export in R and compares. Run it with `Rscript reproduce.R`.
# Exit status: 0 on agreement, 1 if anything differs, 3 if pscl is not installed.

script <- sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))
if (length(script)) setwd(dirname(gsub("~+~", " ", script, fixed = TRUE)))
if (!suppressMessages(requireNamespace("pscl", quietly = TRUE))) {
  message('This needs pscl: install.packages("pscl")')
  quit(status = 3)
}
source("zipbridge.R")
source("check.R")
record <- readRDS("record.rds")
if (record$format_version > 4) stop("record.rds is of a later format than this script")

# 1. The files hold the values that were recorded.
same_column <- function(text, values) {
  if (is.numeric(values)) {
    numbers <- suppressWarnings(as.numeric(text))
    close <- numbers == values | abs(numbers - values) <= 1e-12 * abs(values)
    return(identical(is.na(numbers), is.na(values)) && all(close, na.rm = TRUE))
  }
  if (inherits(values, c("Date", "POSIXct"))) return(all(substr(text, 1, 10) == format(values, "%Y-%m-%d"), na.rm = TRUE))
  plain <- function(x) gsub("\r\n?", "\n", ifelse(is.na(x), "NA", enc2utf8(as.character(x))), useBytes = TRUE)
  identical(lapply(plain(text), charToRaw), lapply(plain(values), charToRaw))
}
same_csv <- function(file, table) {
  text <- read.csv(file, colClasses = "character", na.strings = character(), encoding = "UTF-8", check.names = FALSE)
  identical(dim(text), dim(table)) && same_column(names(text), names(table)) && all(unlist(Map(same_column, text, table)))
}
altered <- Filter(Negate(file.exists), as.character(record$listed))
for (file in names(record$files)) {
  table <- record$files[[file]]
  rds <- sub("csv$", "rds", file)
  if (!file.exists(file) || !isTRUE(try(same_csv(file, table), silent = TRUE))) altered <- c(altered, file)
  if (file.exists(rds) && !identical(readRDS(rds), table)) altered <- c(altered, rds)
}
for (file in names(record$digests)) {
  if (!identical(unname(tools::md5sum(file)), record$digests[[file]])) altered <- c(altered, file)
}

# 2. R recomputes every stage, fit and answer.
checks <- zb_check(record)
options(width = 200)
print(checks[c("stage", "quantity", "zipbridge", "r", "verdict")], right = FALSE, row.names = FALSE, digits = 7)
cat("\n")
print(as.data.frame(table(verdict = checks$verdict)), right = FALSE, row.names = FALSE)

open <- unique(checks[checks$verdict == UNCHECKED, c("stage", "quantity", "note")])
if (nrow(open)) cat("\nNot checked:", sprintf("- %s, %s: %s.", open$stage, open$quantity, open$note), sep = "\n")

for (note in unique(checks$note[startsWith(checks$note, "R stopped")])) message(note)
if (length(altered)) message("Missing, or different from what zipbridge wrote: ", paste(unique(altered), collapse = ", "))
passed <- !length(altered) && !any(checks$verdict == DISAGREES) && any(checks$verdict == AGREES)
message(if (passed) "R reproduces this export." else "R does NOT reproduce this export.")
if (!passed && !interactive()) quit(status = 1)
