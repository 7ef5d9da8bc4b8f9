# Runs a user's call on one completed table, for draws.fit_r.

zb_call_problem <- function(text) {
  code <- tryCatch(parse(text = text, keep.source = FALSE), error = conditionMessage)
  if (is.character(code)) return(paste0("R cannot read the call: ", sub("\n.*", "", code), "."))
  if (!"data" %in% all.names(code)) "The call does not use `data`, which is each completed table."
}

# The fixed effects, or the error; and every warning and message. The user's random numbers are left as they were.
zb_fit_call <- function(text, data, seed, observed) {
  before <- get0(".Random.seed", globalenv(), inherits = FALSE)
  on.exit(if (is.null(before)) rm(".Random.seed", envir = globalenv()) else assign(".Random.seed", before, globalenv()))
  set.seed(seed)
  warned <- character()
  keep <- function(condition) {
    if (!inherits(condition, "packageStartupMessage")) warned <<- union(warned, conditionMessage(condition))
    tryInvokeRestart(if (inherits(condition, "warning")) "muffleWarning" else "muffleMessage")
  }
  attempt <- function() {
    code <- parse(text = text, keep.source = FALSE)
    zb_load_named(code)
    fit <- eval(code, list2env(list(data = data), parent = globalenv()))
    found <- zb_fixed_effects(fit)
    c(found, list(unobserved = found$terms %in% zb_unobserved(fit, setNames(observed, row.names(data))),
                  labels = if (length(zb_term_labels(fit))) zb_term_labels(fit) else found$terms))
  }
  stopped <- function(error) {
    list(error = conditionMessage(error), absent = if (inherits(error, "packageNotFoundError")) error$package)
  }
  c(withCallingHandlers(tryCatch(attempt(), error = stopped), warning = keep, message = keep), list(warnings = warned))
}

zb_term_labels <- function(fit) {
  tryCatch(attr(if (inherits(fit, "emmGrid")) fit@model.info$terms else terms(fit), "term.labels"), error = function(error) NULL)
}

# What a package says as it loads is not about any table.
zb_load_named <- function(code) {
  names <- all.names(code)
  for (package in unique(names[which(names == "::") + 1])) suppressWarnings(suppressMessages(loadNamespace(package)))
}

zb_fixed_effects <- function(fit) {
  df <- tryCatch(df.residual(fit), error = function(error) NULL)
  shown <- NULL
  if (inherits(fit, "glmmTMB")) {
    parts <- glmmTMB::fixef(fit)
    prefixes <- c(cond = "", zi = "zero_")[lengths(parts[c("cond", "zi")]) > 0]
    estimates <- unlist(lapply(names(prefixes), function(part) {
      setNames(parts[[part]], paste0(prefixes[[part]], names(parts[[part]])))
    }))
    covariance <- Matrix::bdiag(unclass(vcov(fit))[names(prefixes)])  # pooling uses only the variances
  } else if (inherits(fit, c("merMod", "lme"))) {
    estimates <- nlme::fixef(fit)
    covariance <- vcov(fit)
    if (inherits(fit, "lme")) df <- fit$fixDF$X
  } else if (inherits(fit, "emmGrid")) {
    covariance <- vcov(fit)
    estimates <- setNames(predict(fit, type = "link"), do.call(paste, fit@grid[names(fit@levels)]))
    df <- summary(fit, infer = FALSE, by = NULL)$df
    shown <- zb_response_scale(fit)
  } else if (inherits(fit, "coeftest")) {
    estimates <- setNames(fit[, 1], rownames(fit))
    covariance <- diag(fit[, 2]^2, nrow(fit))
    df <- attr(fit, "df")
  } else if (is.list(fit) && !is.object(fit) && length(fit) == 2) {
    estimates <- fit[[1]]
    covariance <- fit[[2]]
  } else {
    estimates <- tryCatch(coef(fit), error = function(error) NULL)
    if (!is.numeric(estimates) || is.matrix(estimates)) {
      stop("the call gave a ", class(fit)[1], ", which has no vector of coefficients. Give a model, or list(estimates, covariance)")
    }
    covariance <- vcov(fit)
  }
  if (inherits(fit, "geeglm")) {
    df <- length(fit$geese$clusz) - 1
    if (df + 1 != length(unique(fit$id))) stop("geeglm takes each run of rows for a cluster, and the runs are not those of its id. Make the id a factor, and sort data by it in the call")
    if (fit$geese$error != 0) warning("geeglm did not converge")
  } else if (is.list(fit) && isFALSE(fit[["converged"]])) {
    warning("the fit did not converge")
  }
  terms <- if (is.null(names(estimates))) as.character(seq_along(estimates)) else names(estimates)
  list(terms = make.unique(terms), estimates = as.numeric(estimates), covariance = zb_aligned(as.matrix(covariance), terms),
       df = rep_len(if (length(df)) ifelse(!is.na(df) & df > 0, as.numeric(df), Inf) else Inf, length(terms)), shown = shown)
}

# For a grid that was asked for on the response scale, the link that leads there from the scale on which it is pooled.
zb_response_scale <- function(grid) {
  link <- as.numeric(predict(grid, type = "link"))
  asked <- as.numeric(predict(grid))
  leads_there <- function(inverse) isTRUE(all.equal(inverse(link), asked))
  if (leads_there(identity)) return(NULL)
  found <- names(Filter(leads_there, list(log = exp, logit = plogis)))
  if (!length(found)) stop("only a grid with a log or logit link can be pooled for the response scale. Wrap it in emmeans::regrid()")
  found[1]
}

# The terms that need a combination of covariates with no observed count, where the model shows its design.
zb_unobserved <- function(fit, observed) {
  designs <- function() {
    if (inherits(fit, c("zeroinfl", "hurdle"))) return(list(count_ = model.matrix(fit, "count"), zero_ = model.matrix(fit, "zero")))
    if (inherits(fit, "glmmTMB")) return(list(glmmTMB::getME(fit, "X"), zero_ = glmmTMB::getME(fit, "Xzi")))
    setNames(list(model.matrix(fit)), "")
  }
  found <- if (!all(observed)) tryCatch(suppressWarnings(designs()), error = function(error) NULL)
  unlist(Map(function(columns, prefix) {
    if (!length(columns) || !setequal(rownames(columns), names(observed))) return(NULL)
    columns <- zb_independent(as.matrix(columns))
    seen <- sweep(columns, 2, apply(abs(columns), 2, max), "/")[observed[rownames(columns)], , drop = FALSE]
    spread <- svd(seen, nu = 0, nv = ncol(seen))
    unseen <- spread$v[, -seq_len(sum(spread$d > 1e-9 * spread$d[1])), drop = FALSE]
    sprintf("%s%s", prefix, colnames(columns)[rowSums(unseen^2) > 1e-10])
  }, found, names(found)))
}

# Some models' covariance has further parameters, or lacks the aliased ones.
zb_aligned <- function(covariance, terms) {
  places <- match(terms, rownames(covariance))
  if (all(dim(covariance) == length(terms)) && (anyNA(places) || anyDuplicated(places))) places <- seq_along(terms)
  if (all(is.na(places))) stop("the covariance matrix does not match the ", length(terms), " estimates")
  as.numeric(covariance[places, places])
}
