"""The geometric distribution: the negative binomial with θ = 1.

f(y) = λ^y / (1 + λ)^(y + 1)
"""

from dataclasses import replace

from zipbridge.model.families.negbin import NEGBIN

GEOMETRIC = replace(NEGBIN, name="geometric", theta=1.0, limit=None)
