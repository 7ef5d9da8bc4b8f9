"""Validation in R, R's own objects, R's models and the export. Nothing else imports rpy2."""
