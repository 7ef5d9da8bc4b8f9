# The results are the user's own data frame with zipbridge's values put in, so every class and label stays.

# `table` has the rows of `data` in their order, and then any that complete_grid added.
with_values <- function(data, table) {
  if (nrow(table) < nrow(data)) refuse("zipbridge left out some rows of the data frame. Remove its empty rows.")
  added <- nrow(table) - nrow(data)
  columns <- lapply(data, lengthened, added)
  for (name in intersect(names(table), names(data))) columns[[name]] <- filled(columns[[name]], table[[name]])
  marks <- intersect(setdiff(names(table), names(data)), paste0(names(data), "_imputed"))
  columns[marks] <- table[marks]
  kept <- attributes(data)
  kept$names <- names(columns)
  if (added || .row_names_info(data) < 0) kept$row.names <- .set_row_names(nrow(table))
  if (added && !is.null(kept$groups)) kept[c("groups", "class")] <- list(NULL, setdiff(kept$class, "grouped_df"))
  attributes(columns) <- kept
  columns
}

lengthened <- function(column, added) {
  if (!added) return(column)
  rows <- c(seq_len(NROW(column)), rep(NA, added))
  longer <- if (length(dim(column)) == 2) column[rows, , drop = FALSE] else column[rows]
  for (name in setdiff(names(attributes(column)), names(attributes(longer)))) attr(longer, name) <- attr(column, name)
  longer
}

filled <- function(column, values) {
  counts <- is.numeric(values) && !is.object(values)
  if (counts && (is.character(column) || is.factor(column))) return(values)  # counts that were given as text
  stored <- if (is.atomic(column) && !inherits(column, "integer64")) as.vector(unclass(column))
  recoded <- if (counts && is.numeric(stored)) (stored != values) %in% TRUE else FALSE  # such as 99 for missing
  cells <- which(!is.na(values) & (is.na(column) | recoded))
  if (!length(cells)) return(column)
  values <- values[cells]
  labels <- attr(column, "labels", exact = TRUE)
  if (is.factor(values) && !is.factor(column) && !is.null(labels)) {
    places <- match(as.character(values), names(labels))
    values <- ifelse(is.na(places), as.character(values), labels[places])
    storage.mode(values) <- typeof(stored)
  } else if (is.factor(values) || is.factor(column)) {
    values <- as.character(values)
  }
  if (!inherits(column, "haven_labelled")) return(`[<-`(column, cells, value = values))
  stored[cells] <- values
  `attributes<-`(stored, attributes(column))
}

# mice's object for the `completed` tables. mice::as.mids would start mice, which refuses many names and classes.
as_mids <- function(data, incomplete, completed, call) {
  tables <- lapply(completed, function(table) as.data.frame(with_values(data, table)))
  data <- tables[[1]]
  columns <- stats::setNames(nm = names(data))
  where <- matrix(FALSE, nrow(data), ncol(data), dimnames = dimnames(data))
  for (name in intersect(columns, names(incomplete))) {
    where[, name] <- is.na(incomplete[[name]]) & !is.na(completed[[1]][[name]])
    if (any(where[, name])) data[[name]][where[, name]] <- NA
  }
  imputed <- lapply(columns, function(name) {
    values <- lapply(tables, function(table) if (any(where[, name])) table[[name]][where[, name]] else logical())
    structure(values, class = "data.frame", row.names = row.names(data)[where[, name]])
  })
  each <- function(value) stats::setNames(rep(value, length(columns)), columns)
  chains <- array(numeric(), c(ncol(data), 0, length(tables)), list(columns, NULL, paste("Chain", seq_along(tables))))
  result <- structure(class = "mids", list(
    data = data, imp = imputed, m = length(tables), where = where,
    blocks = structure(as.list(columns), calltype = each("type")), call = call,
    nmis = vapply(data, function(column) sum(is.na(column)), 0L), method = ifelse(colSums(where) > 0, "zipbridge", ""),
    predictorMatrix = matrix(0, ncol(data), ncol(data), dimnames = list(names(data), names(data))),
    visitSequence = names(data), formulas = each(list(NULL)), post = each(""), blots = each(list(list())),
    ignore = logical(nrow(data)), seed = NA, iteration = 0, lastSeedValue = NULL, chainMean = chains, chainVar = chains,
    loggedEvents = NULL, version = package_version("3.15.0"), date = Sys.Date()))
  stopifnot(mice::is.mids(result))  # this loads mice, without which with() would not know the class
  result
}
