"""The count distributions f, one a file. Each has mean λ = exp(η) and variance λ + λ²/θ."""

from zipbridge.model.families.family import Family
from zipbridge.model.families.geometric import GEOMETRIC
from zipbridge.model.families.negbin import NEGBIN
from zipbridge.model.families.poisson import POISSON

FAMILIES: dict[str, Family] = {family.name: family for family in (POISSON, NEGBIN, GEOMETRIC)}
