# mice's object for the `imputations` of results.R. mice::as.mids would start mice, which refuses many names and classes.
as_mids <- function(data, imputations, call) {
  rows <- row_names_for(data, nrow(imputations$incomplete))
  tables <- lapply(imputations$completed, function(table) {
    structure(columns_with(data, table, imputations), class = "data.frame", row.names = rows)
  })
  data <- tables[[1]]
  columns <- setNames(nm = names(data))
  where <- matrix(FALSE, nrow(data), ncol(data), dimnames = dimnames(data))
  for (name in imputations$used$name) {
    where[, name] <- is.na(imputations$incomplete[[name]]) & !is.na(imputations$completed[[1]][[name]])
    if (any(where[, name])) data[[name]][where[, name]] <- NA
  }
  imputed <- lapply(setNames(seq_along(columns), columns), function(place) {
    cells <- where[, place]
    values <- lapply(tables, function(table) if (any(cells)) table[[place]][cells] else logical())
    structure(values, names = seq_along(tables), class = "data.frame", row.names = row.names(data)[cells])
  })
  each <- function(value) setNames(rep(value, length(columns)), columns)
  chains <- array(numeric(), c(ncol(data), 0, length(tables)), list(columns, NULL, paste("Chain", seq_along(tables))))
  # mice reads the call types from the blocks up to version 3.17, and from `calltype` since.
  result <- structure(class = c("zipbridge_mids", "mids"), list(
    data = data, imp = imputed, m = length(tables), where = where,
    blocks = structure(as.list(columns), calltype = each("type")), calltype = each("pred"), call = call,
    nmis = vapply(data, function(column) sum(is.na(column)), 0L), method = ifelse(colSums(where) > 0, "zipbridge", ""),
    predictorMatrix = matrix(0, ncol(data), ncol(data), dimnames = list(names(data), names(data))),
    visitSequence = names(data), formulas = each(list(NULL)), post = each(""), blots = each(list(list())),
    ignore = logical(nrow(data)), seed = NA, iteration = 0, lastSeedValue = UNSEEDED, chainMean = chains, chainVar = chains,
    loggedEvents = NULL, version = package_version("3.15.0"), date = Sys.Date()))
  stopifnot(mice::is.mids(result))  # this loads mice, without which with() would not know the class
  result
}

UNSEEDED <- 10403L  # a .Random.seed that names R's default generators and holds no state
