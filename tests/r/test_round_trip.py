"""What comes back through the R package is what Python imputed. The package's two halves run around the command."""

import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.files.formats import rds
from zipbridge.r import session
from zipbridge.resources import R_PACKAGE

LOAD = """package <- new.env(parent = globalenv())
for (file in list.files(x, full.names = TRUE)) sys.source(file, package)
package"""
# A trial with untidy names and labels, and blanks of every kind, in a random class and order.
UNTIDY = """
set.seed(x$seed)
d <- expand.grid(week = 1:3, plot = 1:12)
untidy <- function(labels) paste0(sample(c("", " "), 36, TRUE), labels, sample(c("", "  "), 36, TRUE))
either <- function(labels) if (runif(1) < 0.5) labels else factor(labels)
soil <- untidy(c("clay", "sand")[1 + (d$plot > 6)])
soil[d$plot == 2] <- "Clay"
soil[d$plot == 3] <- sample(c("", " ", "lost", NA), 1)
d$soil <- either(soil)
d$dose <- haven::labelled(c(0, 10, 40)[1 + d$plot %% 3], c(none = 0, " some" = 10, " some" = 40))
d$dose[d$plot == 8] <- NA
d$rain <- replace(round(runif(36, 0, 9), 2), c(4, 20), c(NA, -99))
d$y <- replace(rpois(36, 4), sample(36, 6), c(NA, -99L))
d$note <- sample(c(" as typed ", "", "lost"), 36, TRUE)
d$plot <- either(untidy(paste0("p", d$plot)))
names(d)[names(d) == "y"] <- sample(c("large  larvae", "large larvae ", " large larvae"), 1)
names(d)[names(d) == "soil"] <- sample(c("soil ", "soil"), 1)
d <- d[sample(if (x$absent) setdiff(1:36, c(2, 18)) else 1:36), ]
d <- switch(x$seed %% 4 + 1, d, tibble::as_tibble(d), dplyr::group_by(d, plot),
            data.table::setindexv(data.table::setkeyv(data.table::as.data.table(d), "plot"), "rain"))
saveRDS(as.data.frame(d), x$path)
d"""
BACK = """
d <- held$data; result <- readRDS(x$path)
package <- held$package
tables <- if (x$m) mice::complete(package$as_mids(d, result, NULL), "all") else list(package$as_completed(d, result))
first <- tables[[1]]
stopifnot(identical(names(first), c(names(d), "days")), identical(first$note[seq_len(nrow(d))], d$note),
          identical(attributes(first$dose), attributes(d$dose)), x$m || identical(class(first), class(d)),
          !is.factor(first$plot) || nlevels(first$plot) == 12, !is.factor(first[[3]]) || nlevels(first[[3]]) == 2)
if (inherits(first, "grouped_df")) stopifnot(dplyr::group_size(first) == 3)
if (inherits(first, "data.table")) {
  stopifnot(eval(quote(first[, .N, by = plot]$N == 3), list(first = first), globalenv()))
  stopifnot(is.null(data.table::indices(first)))
}
unname(lapply(tables, function(table) {
  plain <- lapply(table, function(column) if (is.numeric(column)) as.numeric(column) else as.character(column))
  setNames(as.data.frame(plain), c("week", "plot", "soil", "dose", "rain", "large larvae", "note", "days"))
}))"""


@pytest.fixture(scope="module")
def package(r):
    return session.in_r(LOAD, rds.to_bytes(str(R_PACKAGE / "R")))


@pytest.mark.parametrize("seed", range(12))
def test_r_gets_back_what_python_imputed(r, cli, package, tmp_path, monkeypatch, seed):
    several, sent, back = seed >= 8, str(tmp_path / "data.rds"), str(tmp_path / "back.rds")
    absent = seed >= 4 and seed % 3 > 0
    given = rds.to_bytes({"seed": seed, "path": sent, "absent": absent})
    held = session.in_r(f"list(package = held, data = local({{{UNTIDY}}}))", given, package)
    verb, results = "multiple_impute" if several else "impute", []
    impute = getattr(zb, verb)
    monkeypatch.setattr(zb, verb, lambda *given, **more: results.append(impute(*given, **more)) or results[0])
    terms = "soil + dose" if absent and not several else "soil + dose + rain"
    options = ["--subject=plot", "--time=week", "--na=-99,lost", "--case=merge", "--since-last=days", "--start=0"]
    options += ["--m=2" if several else "--method=mode", "--complete-grid"]
    run = cli("impute", sent, "-f", f"`large larvae` ~ {terms} | 1", *options, "--for-r", back)
    assert run.status == 0, run.err
    theirs = r(BACK, {"path": back, "m": several}, held)
    for table, ours in zip(theirs, results[0].datasets if several else [results[0].data], strict=True):
        ours = ours.assign(dose=ours["dose"].cat.codes.map({0: 0, 1: 10, 2: 40}))
        for name in ["large larvae", "plot", "week", "days", *terms.split(" + ")]:
            assert name == "days" or not pd.isna(table[name]).any()
            np.testing.assert_array_equal(table[name].astype(ours[name].to_numpy().dtype), ours[name], name)
