"""The ways of estimating a model, behind the one interface of estimator.py."""
