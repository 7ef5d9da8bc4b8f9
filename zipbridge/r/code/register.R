# Outside the zipbridge package, its methods have to be registered with their generics.
zb_register_methods <- function() {
  generics <- list(stats = c("anova", "confint", "df.residual", "drop1", "logLik", "predict", "update", "vcov"),
                   base = c("plot", "summary"), generics = c("tidy", "glance"), sandwich = "bread", lmtest = "coeftest",
                   emmeans = "emm_basis")
  home <- environment(zb_register_methods)
  for (package in Filter(function(name) requireNamespace(name, quietly = TRUE), names(generics))) {
    for (generic in generics[[package]]) {
      for (class in c("zeroinfl", "hurdle", "zipbridge_fit", "zipbridge_mids")) {
        method <- get0(paste(generic, class, sep = "."), home, inherits = FALSE)
        if (!is.null(method)) registerS3method(generic, class, method, envir = asNamespace(package))
      }
    }
  }
}
