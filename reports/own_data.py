# %%
import numpy as np

import zipbridge as zb

report = zb.Report()
options = report.options  # from manifest.json, so that no text of the user's is ever code
formula, analysis, seed, layout = (options[name] for name in ("formula", "analysis", "seed", "panel"))
model = ("cluster", "baseline", "out_of", "family", "hurdle", "weights", "random", "correlation", "errors", "m", "seed")
question = ("compare", "reference", "by", "pairs", "contrasts", "adjust", "at", "scale", "part", "per", "totals")

panel = zb.make_panel(zb.read_table(report.folder / "data.rds"), options["response"], **layout)

# %%
# The answer: to the observed counts, or pooled over imputations if anything is missing.
asked = options["drawing"] | {name: options[name] for name in (*model, *question)}
study = report.study or zb.analyse(analysis, panel, **asked)  # zipbridge has made it already, if it runs this notebook
report.add(study=study)

with report.step("tipping"):
    report.add(tipping=study.tipping_point)

# %%
# One value for each gap, and a trial of the methods on counts that are known.
methods, paper = ["joint"], {}
kind = {"out_of": options["out_of"]} | ({"family": "beta"} if options["family"] == "beta" else {})
if options["paper"]["run"]:
    with report.step("em"):
        settings = options["em"] | (
            {"family": options["family"]} if options["family"] in ("negbin", "geometric") else {}
        )
        em = zb.impute(formula, panel, seed=seed, **kind | settings)
        methods, paper = ["em", "joint"], settings
        report.add(em=em)
if panel.data[options["response"]].hasnans:
    with report.step("joint"):
        report.add(joint=zb.impute(formula, panel, method="joint", seed=seed, **kind))
with report.step("loss"):
    runs = {name: options[name] for name in ("replicates", "seed", "jobs", "scheduler")}
    trial = {"losses": [0.2], "overlap": False, "methods": methods, "analysis": options["mean_only"]}
    report.add(loss=zb.repeated_loss(formula, panel, progress=True, **trial | runs | kind | paper))

# %%
# R's check of the answer, and of the paper's algorithm.
with report.step("validation"):
    report.add(validation=zb.validate(study))
if "em" in methods and options["paper"]["check"]:
    with report.step("em_validation"):
        # pscl takes many minutes over a large panel, so it gets a sample of the subjects.
        subjects = panel.data.groupby(layout["subject"], observed=True).ngroup()
        room = max(5000 * len(panel.subjects) // len(panel.data), 30)
        sample = panel.data[subjects.isin(np.random.default_rng(seed).permutation(len(panel.subjects))[:room])]
        if len(sample) < len(panel.data):
            em = zb.impute(formula, zb.make_panel(sample, options["response"], **layout), **kind | paper)
        report.add(sample=sample, em_validation=zb.validate(em, formula, progress=True))

# %% [markdown]
# ## The answer

# %%
report.show("answer")

# %% [markdown]
# ## The answer in detail

# %%
report.show("details")

# %% [markdown]
# ## Methods

# %%
report.show("methods")

# %% [markdown]
# ## The data

# %%
report.show("data")

# %% [markdown]
# ## The model

# %%
report.show("model")

# %% [markdown]
# ### Extreme subjects

# %%
report.show("influence")

# %% [markdown]
# ## The pooled analysis

# %%
report.show("pooled")
report.show("sensitivity")

# %% [markdown]
# ## Filling a gap with one value
#
# The *paper's algorithm*, of Martinez-Lobo, Melo and Cruz, completes the times in order from each subject's
# earlier values. The *joint model* uses earlier and later values, and gives each gap a predictive distribution.

# %%
report.show("recovery")
report.show("fills")

# %% [markdown]
# ## Reproducing this report

# %%
report.show("files")

# %% [markdown]
# ## Appendix: validation against R

# %%
report.show("validation")
report.show("checks")
report.show("workbook")
