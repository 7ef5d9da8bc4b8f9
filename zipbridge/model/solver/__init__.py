"""The one solver, and the tuned loops that it runs on."""
