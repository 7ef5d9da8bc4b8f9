\name{zipbridge-package}
\alias{zipbridge-package}
\alias{zipbridge}
\docType{package}
\title{Analyse and Impute Zero-Inflated Count Panels}
\description{
  \code{\link{analyse}} answers a study's question, and \code{\link{report}} writes a report on it.
  \code{\link{impute}} fills the gaps in repeated counts, and \code{\link{multiple_impute}} does so several times for
  \pkg{mice} to pool. Each runs the \command{zipbridge} command. \code{\link{clustered}} gives your own fits errors that
  allow for repeated counts.
}
\section{The command}{
  It is looked for on the \env{PATH} and in \file{~/.local/bin}. To use another, set
  \code{options(zipbridge.command = "~/zipbridge-env/bin/zipbridge")}. If none is found, the error says how to install it.
}
\section{Further arguments}{
  Every option of the command is an argument, with \code{_} for \code{-}. \command{zipbridge analyse --help} lists them.
  \tabular{ll}{
    \code{seed = 2} \tab \verb{--seed 2} \cr
    \code{complete_grid = TRUE} \tab \verb{--complete-grid} \cr
    \code{analysis = y ~ arm | 1} \tab \verb{--analysis "y ~ arm | 1"} \cr
    \code{time_order = c("May", "June")} \tab \verb{--time-order May,June} \cr
    \code{delta = c(drug = 0.3)} \tab \verb{--delta drug=0.3} \cr
    \code{at = list(week = 8:9)} \tab \verb{--at week=8 --at week=9} \cr
    \code{contrasts = list(drug = c(A = 1, C = -1))} \tab \verb{--contrast "drug: A=1, C=-1"} \cr
    \code{scale = "difference"} \tab \verb{--difference} \cr
    \code{history = list("6" = 5, "7" = 5:6)} \tab \verb{--history "6=5;7=5,6"}
  }
  Results depend on \code{seed}, and not on \code{set.seed}.
}
\section{Conditions}{
  What the command says arrives as messages of class \code{zipbridge_message}. Whatever casts doubt on a result,
  such as a fit that did not converge or a failed self-check, is a warning of class \code{zipbridge_warning}. Errors have the class
  \code{zipbridge_error}, and also \code{zipbridge_data_error} for bad input or \code{zipbridge_unavailable} for
  something that is not installed.
}
\section{Methods}{
  Loading the package registers \code{tidy} and \code{glance} for \code{zeroinfl} and \code{hurdle} fits, which
  \code{mice::pool} needs. It also registers the methods of class \code{zipbridge_fit}, which a fit has if its errors are
  clustered.
}
\references{
  Martinez-Lobo, Melo and Cruz. Estimation and imputation of missing data in longitudinal models with Zero-Inflated
  Poisson response variable.
}
\keyword{package}
