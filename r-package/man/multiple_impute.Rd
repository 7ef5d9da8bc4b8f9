\name{multiple_impute}
\alias{multiple_impute}
\alias{mice.impute.zipbridge}
\title{Multiple Imputations of a Count Panel}
\description{
  Draws several completed tables that carry the uncertainty of the parameters and the dependence within subjects.
}
\usage{
multiple_impute(formula, data, subject = NULL, time = NULL, m = 20, ...)
}
\arguments{
  \item{formula}{\code{response ~ count terms | zero terms}, as in \code{pscl::zeroinfl}, or the same as text. Without
    the bar both parts get the same terms.}
  \item{data}{A data frame with a row for each subject and time, and \code{NA} for a missing count. With the argument
    \code{wide}, a row for each subject.}
  \item{subject}{The name of the column that identifies the subject, or the names of several.}
  \item{time}{The name of the column of times, or the names of several.}
  \item{m}{The number of tables.}
  \item{...}{Any option of \command{zipbridge impute}; see \link{zipbridge-package}. Among them: \code{seed}; and
    \code{delta}, which is added to the log of the missing cells' rate, to suppose that they are not missing at random.}
}
\details{
  The formula should hold every covariate and interaction that the analysis will use. The errors of \code{zeroinfl},
  \code{hurdle} and \code{glm} take a subject's counts as independent. Wrap them in \code{\link{clustered}} before
  pooling.
}
\value{
  A \code{\link[mice]{mids}}, for \code{with}, \code{mice::pool} and \code{mice::complete}. The imputations follow
  one another on one chain, and \code{plot} shows their means in that order: they should have no trend. They are not
  mice's chained equations, so \code{mice.mids} cannot continue them.
}
\examples{
set.seed(1)
trial <- expand.grid(week = 1:4, plot = 1:30)
trial$treatment <- factor(ifelse(trial$plot > 15, "sprayed", "control"))
trial$larvae <- rbinom(120, 1, 0.7) * rpois(120, ifelse(trial$plot > 15, 2, 5))
trial$larvae[sample(120, 20)] <- NA

if (nzchar(Sys.which("zipbridge")) && requireNamespace("pscl", quietly = TRUE)) {
  imp <- multiple_impute(larvae ~ treatment + week, trial, subject = "plot", time = "week", m = 5)
  summary(mice::pool(with(imp, clustered(pscl::zeroinfl(larvae ~ treatment + week | 1), plot))))
}
}
