# %%
import numpy as np

import zipbridge as zb

report = zb.Report()
seed, m = report.options["seed"], report.options["m"]
runs = {name: report.options[name] for name in ("replicates", "seed", "jobs", "scheduler")}

formula = "larvae ~ treatment"  # the paper's algorithm fits it to each week
analysis = "larvae ~ treatment + week | treatment + week"
with_plots = "larvae ~ treatment + week + (1 | plot) | treatment + week"  # as the paper's text describes it
history = {6: [5], 7: [4, 5, 6], 8: [4, 5, 6, 7], 9: [4, 5, 6, 7, 8]}  # the worked example's

complete = zb.make_panel(zb.datasets.corn(), "larvae", subject="plot", time="week")
panel = zb.make_panel(zb.datasets.corn_missing(), "larvae", subject="plot", time="week")

# %%
full = zb.fit(analysis, complete.data)
week_test = full.lr_test(zb.fit("larvae ~ treatment + week | treatment", complete.data))
mixed = zb.fit(with_plots, complete.data)
em = zb.impute(formula, panel, history=history)
joint = zb.impute(formula, panel, method="joint", seed=seed)
draws = zb.multiple_impute(analysis, panel, m=m, seed=seed)
fit = draws.fit()
study = zb.analyse(analysis, complete, compare="treatment", pairs=True, family="poisson", errors="auto")
rivals = {
    "Complete data": study.fit,
    "One table, paper's algorithm": zb.fit(analysis, em.data, cluster="plot", errors="auto"),
}
report.add(complete=complete, full=full, mixed=mixed, week_test=week_test, em=em, joint=joint)
report.add(panel=panel, draws=draws, fit=fit, rivals=rivals)

with report.step("treatments"):
    fits = {"Complete data": rivals["Complete data"], "After the loss": fit}
    report.add(treatments={label: one.compare("treatment", pairs=True) for label, one in fits.items()})

# %%
with report.step("loss"):
    report.add(
        loss=zb.repeated_loss(formula, complete, analysis=analysis, methods=["em", "joint"], progress=True, **runs)
    )

# What follows is compared mask by mask, for which the first masks are enough.
first = runs | {"replicates": min(max(runs["replicates"] // 10, 20), runs["replicates"])}
kinds = ("mixed", "gee")
with report.step("steps"):
    report.add(steps={kind: zb.repeated_loss(formula, complete, steps=kind, **first) for kind in kinds})

with report.step("mixed_loss"):
    models = {"No random effects": analysis, "Mixed effects": with_plots}
    studies = {label: zb.repeated_loss(formula, complete, analysis=model, **first) for label, model in models.items()}
    report.add(mixed_loss=studies)

# The printed table appears to be sorted, so the study is repeated with each treatment's weekly counts shuffled.
# The shuffles differ, so many of them with a few masks each say more than a few with many.
with report.step("shuffled"):
    rng, shuffled, shuffled_steps = np.random.default_rng(seed), [], []
    for _ in range(min(runs["replicates"], 10)):
        larvae = complete.data.groupby(["treatment", "week"], observed=True)["larvae"].transform(rng.permutation)
        fewer = runs | {"replicates": max(runs["replicates"] // 20, 2), "seed": int(rng.integers(10**9))}
        table = zb.make_panel(complete.data.assign(larvae=larvae), "larvae", subject="plot", time="week")
        shuffled.append(zb.repeated_loss(formula, table, methods=["em", "joint"], **fewer))
        shuffled_steps.append({kind: zb.repeated_loss(formula, table, steps=kind, **fewer) for kind in kinds})
    report.add(shuffled=shuffled, shuffled_steps=shuffled_steps)

# %%
with report.step("answer_validation"):
    report.add(answer_validation=zb.validate(study))
with report.step("em_validation"):
    report.add(em_validation=zb.validate(em, analysis, progress=True))
with report.step("mixed_validation"):
    report.add(mixed_validation=zb.validate(mixed))

# %% [markdown]
# ## Findings

# %%
report.show("corn findings")

# %% [markdown]
# ## The experiment
#
# This report recomputes the application in Martinez-Lobo, Melo and Cruz, *Estimation and imputation of
# missing data in longitudinal models with Zero-Inflated Poisson response variable*. Values taken from that
# paper are labelled as published.
#
# The data are from Costa (2003). From March 2001, large larvae of the fall armyworm, *Spodoptera frugiperda*,
# were counted for nine weeks on 24 maize plots of 1,250 m². Each treatment went to eight plots at random:
#
# 1. the genetically modified maize MON810;
# 2. a conventional hybrid, sprayed with insecticide;
# 3. the conventional hybrid, untreated.

# %%
report.show("corn data")

# %% [markdown]
# ## The full-data fit
#
# A count is a structural zero with probability π, and otherwise Poisson with mean λ. Both log λ (the count
# part) and logit π (the zero part) depend on treatment and week. Treatment 1 is the reference.

# %%
report.show("corn fit")
report.show("corn mixed")

# %% [markdown]
# ## The treatments compared

# %%
report.show("corn treatments")

# %% [markdown]
# ## The worked example
#
# The weeks are completed in order, each with its own model of treatment and of the plot's *history*, a summary
# of earlier weeks. In step 1, a missing cell stands for the candidates 0 to K, each weighted by its
# probability, and the weights and the fit alternate until they settle. In step 2, a cell becomes 0 if its π
# is at least 0.5 and otherwise its rounded λ, and the completed week is refitted until the imputations repeat.

# %%
report.show("corn example")

# %% [markdown]
# ## Repeated loss

# %%
report.show("corn loss")
report.show("corn mixed loss")

# %% [markdown]
# ## Beyond the paper
#
# ### The joint model
#
# The paper's algorithm looks only backwards. zipbridge's joint model ties all of a plot's weeks together by a
# Gaussian copula over zero-inflated negative binomial counts, so a missing cell gets a whole predictive
# distribution, whose median is the imputation.

# %%
report.show("corn joint")

# %% [markdown]
# ### Mixed and GEE steps
#
# The paper ends by proposing mixed models or estimating equations for its two steps. Both fit the present week
# together with the completed earlier ones, and need no history. In *mixed steps* each plot has its own level, which
# its earlier weeks reveal. In *GEE steps* part of a plot's last departure from its treatment's mean carries over to
# the next week. The candidates, the threshold and the cap are the paper's algorithm's.

# %%
report.show("corn steps")

# %% [markdown]
# ### A pooled analysis
#
# One filled table, analysed as if it were complete, overstates what is known. Multiple imputation carries the
# doubt about the missing counts into the intervals.

# %%
report.show("pooled")

# %% [markdown]
# ## Validation against R

# %%
report.show("validation")

# %% [markdown]
# ## Differences from the paper

# %%
report.show("corn differences")

# %% [markdown]
# ## Reproducing this report

# %%
report.show("files")

# %% [markdown]
# ## Appendix: every check by R

# %%
report.show("checks")
report.show("workbook")
