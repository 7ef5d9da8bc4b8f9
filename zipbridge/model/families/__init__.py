"""The distributions f, one a file.

Those of counts have mean λ = exp(η) and variance λ + λ²/θ. The bounded ones have the mean proportion p = logistic(η).
"""

from zipbridge.model.families.beta import BETA
from zipbridge.model.families.betabinomial import BETABINOMIAL
from zipbridge.model.families.binomial import BINOMIAL
from zipbridge.model.families.family import Family
from zipbridge.model.families.geometric import GEOMETRIC
from zipbridge.model.families.negbin import NEGBIN
from zipbridge.model.families.poisson import POISSON

FAMILIES: dict[str, Family] = {family.name: family for family in (POISSON, NEGBIN, GEOMETRIC)}
BOUNDED: dict[str, Family] = {family.name: family for family in (BINOMIAL, BETABINOMIAL, BETA)}
ALL_FAMILIES = FAMILIES | BOUNDED
