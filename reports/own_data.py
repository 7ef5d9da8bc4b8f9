# %%
import numpy as np

import zipbridge as zb

report = zb.Report()
options = report.options
formula, analysis, family, seed = (options[name] for name in ("formula", "analysis", "family", "seed"))
runs = {name: options[name] for name in ("replicates", "seed", "jobs", "scheduler")}
subject = options["panel"]["subject"]

data = zb.read_table("data.rds")
panel = zb.make_panel(data, options["response"], **options["panel"])

# %%
fits = {name: zb.fit(analysis, data, family=name, cluster=subject) for name in ("poisson", "negbin", "geometric")}
em = zb.impute(formula, panel, family=family, **options["em"])
joint = zb.impute(formula, panel, method="joint", seed=seed)
draws = zb.multiple_impute(analysis, panel, m=options["m"], seed=seed)
rivals = {
    "Observed cells only": fits[family],
    "One table, paper's algorithm": zb.fit(analysis, em.data, family=family, cluster=subject),
}
report.add(fits=fits, observed=fits[family], em=em, joint=joint, draws=draws, pooled=draws.fit(family=family))
report.add(rivals=rivals)

# %%
with report.step("sensitivity"):
    report.add(sensitivity=draws.sensitivity(family=family))
with report.step("loss"):
    loss = zb.repeated_loss(
        formula, panel, losses=[0.2], methods=["em", "joint"], family=family, progress=True, **runs, **options["em"]
    )
    report.add(loss=loss)

# %%
# pscl takes many minutes over a large panel, so R checks a sample of its subjects.
validated, room = em, max(5000 // len(panel.times), 30)
if len(panel.subjects) > room:
    sample = data[data[subject].isin(np.random.default_rng(seed).permutation(panel.subjects)[:room])]
    validated = zb.impute(formula, sample, **options["panel"], family=family, **options["em"])
report.add(validated=validated)
with report.step("validation"):
    report.add(validation=zb.validate(validated, analysis, progress=True))

# %% [markdown]
# ## Findings

# %%
report.show("answer")

# %% [markdown]
# ## The data

# %%
report.show("data")

# %% [markdown]
# ## The model
#
# A count is a structural zero with probability π, and otherwise comes from a count distribution with mean λ.
# Terms that begin with `count_` act on log λ, and those that begin with `zero_` on logit π.

# %%
report.show("model")

# %% [markdown]
# ## Which method recovers these counts?
#
# The *paper's algorithm*, of Martinez-Lobo, Melo and Cruz, completes the times in order from each subject's
# earlier counts. The *joint model* uses earlier and later counts, and gives each cell a predictive distribution.

# %%
report.show("recovery")

# %% [markdown]
# ## The imputations

# %%
report.show("imputations")

# %% [markdown]
# ## The pooled analysis

# %%
report.show("pooled")

# %% [markdown]
# ### If the counts are not missing at random

# %%
report.show("sensitivity")

# %% [markdown]
# ## Extreme subjects

# %%
report.show("influence")

# %% [markdown]
# ## Validation against R

# %%
report.show("validation")

# %% [markdown]
# ## Reproducing this report

# %%
report.show("files")
