"""From a formula's text to design matrices, as R would make them."""
