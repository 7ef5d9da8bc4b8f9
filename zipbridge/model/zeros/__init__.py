"""The kinds of zero part, one a file. Each says how a count distribution f and a logit ζ make the response's law."""
