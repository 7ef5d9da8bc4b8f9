# Some rows of a model.
zb_rows <- function(model, rows) {
  for (name in c("X", "Z")) model[[name]] <- model[[name]][rows, , drop = FALSE]
  for (name in c("y", "weights", "count_offset", "zero_offset", "unobserved")) model[[name]] <- model[[name]][rows]
  model
}
