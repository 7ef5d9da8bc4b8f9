"""The self-check: whether the joint model can predict observed counts that were hidden from it."""
