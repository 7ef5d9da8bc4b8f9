\name{clustered}
\alias{clustered}
\title{Errors That Allow for Repeated Counts}
\description{
  The errors of \code{glm}, \code{zeroinfl} and \code{hurdle} take a subject's counts as independent, and are then far
  too small. This gives such a fit errors clustered by subject.
}
\usage{
clustered(fit, cluster, errors = c("sandwich", "jackknife", "linearised"))
}
\arguments{
  \item{fit}{A Poisson \code{glm}, or a fit by \code{MASS::glm.nb}, \code{pscl::zeroinfl} or \code{pscl::hurdle}.}
  \item{cluster}{The subject of each row of the data, or of each row that was fitted.}
  \item{errors}{\code{"sandwich"} suits many clusters. With fewer than about 50 choose \code{"jackknife"}, which refits
    without each cluster and tests with the t distribution. \code{"linearised"} approximates it without refits.}
}
\value{
  The fit, with the further class \code{zipbridge_fit}. \code{summary}, \code{vcov}, \code{confint}, a glm's
  \code{predict(se.fit = TRUE)}, \code{mice::pool}, \pkg{emmeans} and \code{lmtest::coeftest} use the clustered errors.
  \code{df.residual} is the number of clusters less one. \code{update} clusters the new fit too; with other data, give
  it \code{cluster}. \code{anova} and \code{drop1} compare likelihoods, which cannot be clustered, and warn of that.
}
\examples{
set.seed(1)
trial <- expand.grid(week = 1:4, plot = 1:30)
trial$treatment <- factor(ifelse(trial$plot > 15, "sprayed", "control"))
trial$larvae <- rpois(120, ifelse(trial$plot > 15, 2, 5) * rgamma(30, 3, 3)[trial$plot])
confint(clustered(glm(larvae ~ treatment, poisson, trial), trial$plot, "jackknife"))
}
