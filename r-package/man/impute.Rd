\name{impute}
\alias{impute}
\title{Fill the Missing Counts Once}
\description{
  Gives each missing count one value. An analysis of that table has errors that are too small: draw conclusions from
  \code{\link{multiple_impute}}.
}
\usage{
impute(formula, data, subject = NULL, time = NULL, ...)
}
\arguments{
  \item{formula}{\code{response ~ count terms | zero terms}, as in \code{pscl::zeroinfl}, or the same as text. Without
    the bar both parts get the same terms.}
  \item{data}{A data frame with a row for each subject and time, and \code{NA} for a missing count. With the argument
    \code{wide}, a row for each subject.}
  \item{subject}{The name of the column that identifies the subject, or the names of several.}
  \item{time}{The name of the column of times, or the names of several.}
  \item{...}{Any option of \command{zipbridge impute}; see \link{zipbridge-package}. Among them: \code{method}, which is
    \code{"em"} (the algorithm of Martinez-Lobo, Melo and Cruz), \code{"joint"} or \code{"mode"}; \code{family};
    \code{mark = TRUE} for a column that marks the imputed cells; \code{complete_grid = TRUE} to add absent rows; and
    \code{wide = "week*"} for a column of counts at each time.}
}
\value{
  \code{data} with its gaps filled. Its class, row order, factors, dates and labels are unchanged.
}
\examples{
set.seed(1)
trial <- expand.grid(week = 1:4, plot = 1:30)
trial$treatment <- factor(ifelse(trial$plot > 15, "sprayed", "control"))
trial$larvae <- rbinom(120, 1, 0.7) * rpois(120, ifelse(trial$plot > 15, 2, 5))
trial$larvae[sample(120, 20)] <- NA

if (nzchar(Sys.which("zipbridge"))) {
  filled <- impute(larvae ~ treatment, trial, subject = "plot", time = "week", mark = TRUE)
  head(filled[filled$larvae_imputed, ])
}
}
