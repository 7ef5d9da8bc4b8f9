# %%
import numpy as np

import zipbridge as zb

report = zb.Report()
options = report.options  # from manifest.json, so that no text of the user's is ever code
formula, analysis, family, seed = (options[name] for name in ("formula", "analysis", "family", "seed"))
question, response, layout = options["question"], options["response"], options["panel"]
model = {"family": family, "hurdle": options["hurdle"]}
errors = {"cluster": layout["subject"], "errors": "auto"}

panel = zb.make_panel(zb.read_table("data.rds"), response, **layout)
known = panel.data[[response, *options["covariates"]]].notna().all(axis=1)
seen, gaps = panel.data.assign(**{response: panel.data[response].where(known)}), not known.all()

# %%
# The analysis: of the observed counts, and pooled over imputations if anything is missing.
fit = observed = zb.fit(analysis, seen, **model, **errors)
if gaps or question["totals"]:
    draws = zb.multiple_impute(analysis, panel, m=options["m"] if gaps else 2, seed=seed, **options["drawing"])
    report.add(draws=draws)
if gaps:
    fit = draws.fit(**model)
report.add(panel=panel, observed=observed, fit=fit)

# %%
# The study's question.
against = {"reference": question["reference"], "scale": question["scale"]}
with report.step("comparisons"):
    means, comparisons = {}, {}
    for column, at in question["compare"].items():
        reference = None if means else question["reference"]  # it is a level of the first column
        means[column] = fit.means(column, at=at)
        comparisons[column] = fit.compare(column, at=at, reference=reference, scale=question["scale"])
    report.add(means=means, comparisons=comparisons)

if time := question["time"]:
    with report.step("over_time"):
        column, at, scale = next(iter(question["compare"])), question["at"], question["scale"]
        over_time = {"means": fit.means([column, time], at=at)}
        if question["interacts"]:
            ends = at | {time: [at[time][0], at[time][-1]]}
            over_time["comparisons"] = fit.compare(column, by=time, at=at, **against)
            over_time["changes"] = fit.compare(time, by=column, at=ends, scale=scale)
        report.add(over_time=over_time)

with report.step("tests"):
    report.add(tests=fit.tests())

if by := question["totals"]:
    with report.step("totals"):
        totals = draws.totals(by)
        report.add(totals=totals)
    with report.step("index"):
        report.add(index=draws.totals(by, base={by[0]: totals[by[0]].iloc[0]}))
if question["trend"]:
    with report.step("trend"):
        report.add(trend=draws.fit(**question["trend"]))
if question["trends"]:
    with report.step("trends"):
        report.add(trends=draws.fit(**question["trends"]))

# %%
# Would another family, or another assumption about the missing counts, say something else?
with report.step("families"):
    names = ("poisson", "negbin", "geometric")
    report.add(families={name: zb.fit(analysis, seen, **model | {"family": name}) for name in names})
if panel.data[response].hasnans and question["tipping"]:
    with report.step("tipping"):
        deltas = [-2, -1, -0.5, 0.5, 1, 2]
        report.add(tipping=draws.tipping_point(**question["tipping"], deltas=deltas, **against, **model))
if panel.data[response].hasnans and question["sensitivity"] is not None:
    with report.step("sensitivity"):
        report.add(sensitivity=draws.sensitivity(**question["sensitivity"] or model))

# %%
# One value for each gap, and a trial of the methods on counts that are known.
methods, rivals, paper = ["joint"], {"Observed cells only": observed}, {}
if options["paper"]["run"]:
    with report.step("em"):
        em = zb.impute(formula, panel, family=family, seed=seed, **options["em"])
        methods, paper = ["em", "joint"], {"family": family, **options["em"]}
        report.add(em=em)
        if gaps:
            rivals["One table, paper's algorithm"] = zb.fit(analysis, em.data, **model, **errors)
report.add(rivals=rivals)
if panel.data[response].hasnans:
    with report.step("joint"):
        report.add(joint=zb.impute(formula, panel, method="joint", seed=seed))
with report.step("loss"):
    runs = {name: options[name] for name in ("replicates", "seed", "jobs", "scheduler")}
    report.add(loss=zb.repeated_loss(formula, panel, losses=[0.2], methods=methods, progress=True, **runs, **paper))

# %%
# R's check. pscl takes many minutes over a large panel, so it gets a sample of the subjects.
subjects = panel.data.groupby(layout["subject"], observed=True).ngroup()
room = max(5000 * len(panel.subjects) // len(panel.data), 30)
chosen = subjects.isin(np.random.default_rng(seed).permutation(len(panel.subjects))[:room])
sample = panel.data[chosen]
report.add(sample=sample)
with report.step("validation"):
    # For the jackknife R refits without each subject, which it can afford in a small panel.
    kind = "auto" if len(panel.subjects) * len(panel.data) <= 100_000 else "sandwich"
    checked = zb.fit(analysis, seen[chosen], **model, **errors | {"errors": kind})
    report.add(checked=checked, validation=zb.validate(checked))
if paper and options["paper"]["check"]:
    with report.step("em_validation"):
        part = em if chosen.all() else zb.impute(formula, zb.make_panel(sample, response, **layout), **paper)
        report.add(em_validation=zb.validate(part, analysis, progress=True))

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
# earlier counts. The *joint model* uses earlier and later counts, and gives each gap a predictive distribution.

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
