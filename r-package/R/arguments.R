# R's arguments as the command's options. The package has whichever the command has; only three are spelt otherwise.
as_flags <- function(arguments) {
  if (!all(nzchar(names(arguments)))) refuse("Give every further argument a name, as in `seed = 2`.")
  flags <- paste0("--", gsub("[_.]", "-", names(arguments)))
  unlist(use.names = FALSE, Map(function(flag, value) {
    if (is.null(value) || isFALSE(value)) return(NULL)
    if (isTRUE(value)) return(flag)
    switch(flag,
      "--scale" = scale_flag(value),
      "--at" = paste0("--at=", each_named(value, "at", function(name, values) paste0(name, "=", vapply(as.list(values), as_text, "")))),
      "--contrasts" = paste0("--contrast=", each_named(value, "contrasts", function(name, weights) paste0(name, ": ", as_text(weights)))),
      paste0(flag, "=", as_text(value, if (flag == "--history") ";" else ",")))
  }, flags, arguments))
}

scale_flag <- function(scale) {
  if (!isTRUE(scale %in% c("ratio", "difference", "odds"))) refuse('`scale` must be "ratio", "difference" or "odds".')
  if (scale != "ratio") paste0("--", scale)
}

each_named <- function(values, argument, spell) {
  if (is.null(names(values)) || !all(nzchar(names(values)))) refuse(paste0("`", argument, "` must be a list with names."))
  unlist(Map(spell, names(values), values))
}

# c("a", "b") is a,b; c(drug = 0.3) is drug=0.3; a history list(`6` = 5, `7` = 5:6) is 6=5;7=5,6.
as_text <- function(value, between = ",") {
  if (inherits(value, "formula")) return(as_line(value))
  if (!is.list(value) && !is.atomic(value)) refuse(paste0("An argument cannot be a ", class(value)[1], "."))
  items <- if (is.list(value)) vapply(value, as_text, "")
           else if (is.numeric(value)) vapply(value, format, "", digits = 15, scientific = FALSE, decimal.mark = ".")
           else as.character(value)
  if (!is.null(names(value)) && (is.list(value) || is.numeric(value))) items <- paste0(names(value), "=", items)
  paste(items, collapse = between)
}

# The R code that makes the same call again. It holds each argument's value, but only the name of the data.
as_call <- function(verb, data, arguments) {
  arguments <- Filter(Negate(is.null), c(arguments[1], data = as.name(data), arguments[-1]))
  as_line(as.call(c(call("::", quote(zipbridge), as.name(verb)), arguments)))
}

as_line <- function(code) paste(trimws(deparse(code, width.cutoff = 500)), collapse = " ")
