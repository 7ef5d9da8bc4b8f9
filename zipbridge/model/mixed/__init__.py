"""Random terms in a formula: maximum likelihood by the Laplace approximation, as in glmmTMB. Start at laplace.py."""
