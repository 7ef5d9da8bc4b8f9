"""R's own objects, built without R: fitted models and mice's multiple imputations."""
