\name{report}
\alias{report}
\title{Write a Report on a Count Panel}
\description{
  Describes the gaps, imputes them, pools the analysis with errors clustered by subject, and writes all of it to a folder.
}
\usage{
report(formula, data, subject = NULL, time = NULL, output = NULL, ...)
}
\arguments{
  \item{formula}{\code{response ~ count terms | zero terms}, as in \code{pscl::zeroinfl}, or the same as text. Without
    the bar both parts get the same terms.}
  \item{data}{A data frame with a row for each subject and time, and \code{NA} for a missing count. With the argument
    \code{wide}, a row for each subject.}
  \item{subject}{The name of the column that identifies the subject, or the names of several.}
  \item{time}{The name of the column of times, or the names of several.}
  \item{output}{The folder to write. By default the data frame's name and \file{-report}, in the working directory.}
  \item{...}{Any option of \command{zipbridge report}; see \link{zipbridge-package}. Among them: \code{analysis}, a
    formula for the analysis where it differs from the imputation's; \code{family}, which is \code{"beta"} for proportions; \code{m}; \code{seed}; and
    \code{format}, which is \code{"html"}, \code{"pdf"} or both.}
}
\value{
  The folder's path. It holds \file{report.html}, \file{report.pdf} and the tables as CSV. If the PDF engine is missing,
  the rest is written, with a warning.
}
\examples{
set.seed(1)
trial <- expand.grid(week = 1:4, plot = 1:30)
trial$treatment <- factor(ifelse(trial$plot > 15, "sprayed", "control"))
trial$larvae <- rbinom(120, 1, 0.7) * rpois(120, ifelse(trial$plot > 15, 2, 5))
trial$larvae[sample(120, 20)] <- NA

\donttest{
if (nzchar(Sys.which("zipbridge"))) {
  folder <- report(larvae ~ treatment + week | 1, trial, subject = "plot", time = "week",
                   output = tempfile(), format = "html")
  if (interactive()) browseURL(file.path(folder, "report.html"))
}
}
}
