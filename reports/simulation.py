# %%
import pandas as pd

import zipbridge as zb

report = zb.Report()

# The tables of zb.simulate(**report.options), as they were stored: a study may have run for days.
tables = report.folder / "tables"
report.add(imputation=pd.read_csv(tables / "imputation.csv"), coefficients=pd.read_csv(tables / "coefficients.csv"))

# %% [markdown]
# ## Findings

# %%
report.show("study findings")

# %% [markdown]
# ## The design
#
# The study follows that of Martinez-Lobo, Melo and Cruz, *Estimation and imputation of missing data in
# longitudinal models with Zero-Inflated Poisson response variable*.

# %%
report.show("study design")

# %% [markdown]
# ## The paper's claims

# %%
report.show("study claims")

# %%
report.show("study results")

# %% [markdown]
# ## Reproducing this report

# %%
report.show("files")
report.show("workbook")
