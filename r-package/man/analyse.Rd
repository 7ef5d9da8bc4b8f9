\name{analyse}
\alias{analyse}
\alias{analyze}
\alias{print.zipbridge_analysis}
\title{Answer a Study's Question}
\description{
  Imputes what is missing, fits the model and compares the treatments, with errors that allow for counting the same
  subjects again and again. The answer is the one that zipbridge gives in Python and in a report.
}
\usage{
analyse(formula, data, subject = NULL, time = NULL, ...)
analyze(formula, data, subject = NULL, time = NULL, ...)
}
\arguments{
  \item{formula}{\code{response ~ terms}, or the same as text. It may have random terms as in \pkg{lme4}, and a zero
    part after a bar as in \code{pscl::zeroinfl}.}
  \item{data}{A data frame with a row for each count, and \code{NA} for a missing one. With the argument \code{wide}, a
    row for each subject.}
  \item{subject}{The name of the column that identifies the subject, or the names of several. Leave it out if every row
    stands alone.}
  \item{time}{The name of the column of times, or the names of several. Leave it out if a subject's rows are subsamples.}
  \item{...}{Any option of \command{zipbridge analyse}; see \link{zipbridge-package}. Among them: \code{compare}, the
    column whose levels are compared; \code{reference}; \code{by}; \code{pairs}; \code{baseline}, the time before
    treatment; \code{cluster}, for units that hold several subjects; \code{totals}; \code{m}; \code{seed};
    \code{family = "beta"} for proportions, with \code{out_of = 100} if they are percentages; and \code{export}, a folder in which \file{reproduce.R} recomputes the answer in R alone.}
}
\value{
  A list that prints as a report's first page.
  \item{answer}{A data frame of the comparisons or totals, with their intervals and degrees of freedom.}
  \item{means}{The means that were compared.}
  \item{test}{The joint test: \code{statistic}, \code{df}, \code{df_denominator} and \code{p_value}; or \code{NULL}.}
  \item{findings}{The conclusions, in sentences.}
  \item{warnings}{What must be read before them. Each is also given as a warning.}
  \item{tables}{Every table behind the findings, by name.}
  \item{coefficients}{A data frame of the model's coefficients.}
  \item{self_check}{Whether the imputations \code{passed} a test on counts that were hidden from them, with its
    \code{verdict} and \code{table}; \code{NULL} if nothing was imputed.}
  \item{mids}{The imputations, as from \code{\link{multiple_impute}}; \code{NULL} if there are none.}
}
\examples{
set.seed(1)
trial <- expand.grid(week = 1:4, plot = 1:30)
trial$treatment <- factor(ifelse(trial$plot > 15, "sprayed", "control"))
trial$larvae <- rbinom(120, 1, 0.7) * rpois(120, ifelse(trial$plot > 15, 2, 5))
trial$larvae[sample(120, 20)] <- NA

if (nzchar(Sys.which("zipbridge"))) {
  study <- analyse(larvae ~ treatment + week, trial, subject = "plot", time = "week", compare = "treatment")
  print(study)
  study$answer
}
}
