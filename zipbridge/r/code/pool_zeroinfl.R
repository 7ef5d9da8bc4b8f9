# Lets mice pool zeroinfl and hurdle fits, and gives a fit zipbridge's clustered errors.
# Part of zipbridge; MIT licence.
#
#   source("pool_zeroinfl.R")
#   imp <- readRDS("mids.rds")
#   summary(mice::pool(with(imp, pscl::zeroinfl(y ~ treatment))))
#   summary(mice::pool(with(imp, clustered(pscl::zeroinfl(y ~ treatment), subject, "jackknife"))))

# mice::as.mids for column names with spaces or quotes, which mice would paste into formulas.
as_mids <- function(long) {
  own <- setdiff(names(long), c(".imp", ".id"))
  names(long)[match(own, names(long))] <- paste0("v", seq_along(own))
  imp <- mice::as.mids(long)
  names(imp$data) <- names(imp$imp) <- colnames(imp$where) <- own
  imp
}
