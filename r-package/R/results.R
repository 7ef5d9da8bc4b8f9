# The results are the user's own data frame with zipbridge's values put in, so every class and label stays.
# `imputations` has the `incomplete` table, the `completed` ones, and the names of the columns that were `used`.
# Each table has the rows of `data` in their order, and then any that complete_grid added.

# The columns of `data` with the values of `table`, as a list.
columns_with <- function(data, table, imputations) {
  if (nrow(table) < nrow(data)) refuse("zipbridge left out some rows of the data frame. Remove its empty rows.")
  added <- seq_len(nrow(table)) > nrow(data)
  columns <- lapply(data, lengthened, sum(added))
  used <- imputations$used$name
  for (place in which(names(data) %in% names(table))) {
    from <- match(names(data)[place], names(table))
    columns[[place]] <- if (names(data)[place] %in% used) {
      as_modelled(columns[[place]], table[[from]], added | is.na(imputations$incomplete[[from]]))
    } else {
      with_cells(columns[[place]], table[[from]], added & !is.na(table[[from]]))
    }
  }
  c(columns, table[setdiff(used, names(data))])
}

lengthened <- function(column, added) {
  if (!added) return(column)
  rows <- c(seq_len(NROW(column)), rep(NA, added))
  longer <- if (length(dim(column)) == 2) column[rows, , drop = FALSE] else column[rows]
  for (name in setdiff(names(attributes(column)), names(attributes(longer)))) attr(longer, name) <- attr(column, name)
  longer
}

# Labels may have been trimmed or merged anywhere; numbers and dates change only in their `gaps`.
as_modelled <- function(column, values, gaps) {
  if (!is.character(column) && !is.factor(column)) return(with_cells(column, values, gaps))
  if (is.numeric(values)) return(values)  # counts that were given as text
  if (is.character(column)) return(with_cells(column, as.character(values), TRUE))
  kept <- attributes(column)
  if (length(kept$levels) != nlevels(values)) kept$contrasts <- NULL
  kept$levels <- levels(values)
  `attributes<-`(as.integer(values), kept)
}

with_cells <- function(column, values, cells) {
  if (!any(cells)) return(column)
  values <- if (is.factor(values)) as.character(values[cells]) else values[cells]
  if (!inherits(column, "haven_labelled")) return(`[<-`(column, cells, value = values))
  stored <- as.vector(unclass(column))
  stored[cells] <- as.vector(values, typeof(stored))
  `attributes<-`(stored, attributes(column))
}

row_names_for <- function(data, rows) {
  if (rows == nrow(data) && .row_names_info(data) > 0) attr(data, "row.names") else .set_row_names(rows)
}

# The completed table in the class of `data`. Whatever that class has worked out from the old values is renewed.
as_completed <- function(data, imputations) {
  table <- imputations$completed[[1]]
  result <- columns_with(data, table, imputations)
  kept <- attributes(data)
  kept[c("names", "row.names")] <- list(names(result), row_names_for(data, nrow(table)))
  attributes(result) <- kept
  if (inherits(data, "data.table")) {
    key <- attr(data, "sorted")
    if (!identical(unclass(result)[key], unclass(data)[key])) attr(result, "sorted") <- NULL
    attr(result, "index") <- NULL
    # A data.table is changed in place, so it must share no column with the user's.
    if (requireNamespace("data.table", quietly = TRUE)) result <- data.table::copy(result)
  } else if (inherits(data, c("grouped_df", "rowwise_df"))) {
    attr(result, "groups") <- NULL
    class(result) <- setdiff(class(result), c("grouped_df", "rowwise_df"))
    if (requireNamespace("dplyr", quietly = TRUE)) result <- dplyr::dplyr_reconstruct(result, data)
  }
  result
}
