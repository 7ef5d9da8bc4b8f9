"""The joint model's compiled loops. They hold no modelling choice."""
