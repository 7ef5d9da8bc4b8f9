"""A program written against release 496e4e4. It uses the names that this release added to 04f40c6's, and no other.

As in program.py, answers made from the joint model's random draws are kept only in shape.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from program import FUNCTIONS, MODEL, PANEL, PLOTS, arguments, command, files, options, plain, read, shape, trial

import zipbridge as zb

METHODS = {
    "fit": "tidy predict residuals lr_test means compare tests",
    "pooled": "tidy means compare tests",
    "draws": "fit totals pool fit_r sensitivity tipping_point stacked",
    "panel": "widen",
    "report": "add step show",
}
ASSUMED = {"assume": "jump-to-reference", "arm": "treatment", "reference": "A"}


def wide():
    table = trial().pivot(index=["subject", "treatment"], columns="time", values="y")
    return table.add_prefix("week").reset_index().rename_axis(columns=None)


def signatures():
    draws = zb.multiple_impute(MODEL, trial(), **PANEL, m=2)
    results = {"fit": zb.fit(MODEL, trial()), "pooled": draws.fit(), "draws": draws, "panel": draws.panel}
    results["report"] = zb.Report()
    functions = {name: getattr(zb, name) for name in [*FUNCTIONS, "make_panel", "time_since_last", "to_r"]}
    for name in [*PLOTS, "means", "comparisons", "totals", "tipping_point"]:
        functions[f"plots.{name}"] = getattr(zb.plots, name)
    for owner, names in METHODS.items():
        functions |= {f"{owner}.{name}": getattr(results[owner], name) for name in names.split()}
    return {name: arguments(function) for name, function in functions.items()}


def answers():
    data, found = trial().assign(days=lambda table: 1 + table.index % 2, farm=lambda table: table.index % 2), {}
    for name, formula, more in (
        ("model", MODEL, {}),
        ("sandwich", "y ~ treatment * factor(time) | 0", {"cluster": "subject", "errors": "sandwich"}),
        ("jackknife", MODEL, {"cluster": "subject", "errors": "jackknife"}),
        ("auto", "y ~ treatment + time | treatment", {"cluster": ["treatment", "subject"], "errors": "auto"}),
        ("hurdle", MODEL, {"hurdle": True, "family": "geometric"}),
        ("random", MODEL, {"random": "subject"}),
    ):
        fit = zb.fit(formula, data, **more)
        compared = fit.compare("treatment", reference="B")
        found[name] = read(fit, ["coef", "se", "errors", "loglik"]) | {
            "means": plain(fit.means(["treatment", "time"], at={"time": [1, 3]}, level=0.9)),
            "compare": plain(compared),
            "joint_test": plain(compared.attrs["joint_test"]),
            "notes": shape(compared.attrs["notes"]),
            "pairs": plain(fit.compare("treatment", "time", pairs=True, adjust="tukey", scale="difference")),
            "tests": plain(fit.tests().drop(columns="note")),
        }
    rates = zb.fit("y ~ treatment + offset(log(days)) | 0", data, cluster="subject")
    return found | {"rates": plain(rates.means("treatment", at={"days": 1}))}


def panels():
    panel = zb.make_panel(wide(), "y", subject="subject", wide="week*")
    filled = zb.impute("y ~ treatment | 1", panel)
    own = zb.make_panel(trial().dropna(), "y", **PANEL, visits="number")
    return {
        "wide": read(panel, ["data", "subjects", "times", "visits"]) | {"notes": shape(panel.notes)},
        "widened": plain(filled.panel.widen(filled.data)),
        "filled_covariates": plain(filled.filled_covariates),
        "numbered": read(own, ["times", "visits"]),
        "since_last": plain(zb.time_since_last(trial().dropna(), **PANEL, start=-1)),
    }


def mean_and_variance(table):
    return {"mean": table["y"].mean()}, [table["y"].sem() ** 2]


def draws():
    data = trial().assign(rain=lambda table: np.sqrt(table.index).where(table.index % 9 > 0))
    drawn = zb.multiple_impute(MODEL, data, **PANEL, m=3, delta={"B": 0.2}, **ASSUMED)
    pooled, own = drawn.fit(hurdle=True, errors="jackknife"), drawn.pool(mean_and_variance, df=44)
    tipping = drawn.tipping_point("treatment", MODEL, reference="A", deltas=[1], scale="ratio", at={"time": 3})
    tables = {"means": pooled.means("treatment"), "comparisons": pooled.compare("treatment")}
    tables |= {"totals": drawn.totals("time", base=1, level=0.9), "tipping_point": tipping}
    complete = zb.multiple_impute(MODEL, data.fillna({"y": 1}), **PANEL, m=2)
    return {
        "tables": {name: shape(table) for name, table in tables.items()} | {"tests": shape(pooled.tests())},
        "plots": {name: hasattr(getattr(zb.plots, name)(table), "savefig") for name, table in tables.items()},
        "errors": pooled.errors,
        "check": read(drawn.check, ["passed", "verdict", "advice", "table", "hidden", "notes"], shape),
        "own": read(own, ["coef", "se", "estimates", "notes"], shape) | {"df": own.complete_df},
        "exact totals": plain(complete.totals(["treatment", "time"])),
        "covariates": plain(zb.multiple_impute("y ~ rain | 0", data, **PANEL, m=2).filled_covariates),
    }


def in_r():
    from rpy2 import robjects

    drawn = zb.multiple_impute(MODEL, trial(), **PANEL, m=2)
    pooled = drawn.fit_r("glm(y ~ treatment, poisson, data)", df=40)
    hurdle = zb.fit(MODEL, trial(), hurdle=True, cluster="subject", errors="jackknife")
    folder = zb.export(drawn, "for-r", family="geometric", hurdle=True, errors="sandwich")
    return {
        "fit_r": shape(pooled.coef),
        "classes": [robjects.r["class"](zb.to_r(result))[-1] for result in (hurdle, drawn)],
        "passed": zb.validate(hurdle).passed,
        "export": files(folder),
    }


def commands():
    trial().to_csv("long.csv", index=False)
    data = ["long.csv", "-f", MODEL, "--subject", "subject", "--time", "time"]
    asked = ["--compare", "treatment", "--by", "time", "--pairs", "--difference", "--adjust", "fdr", "--hurdle"]
    drawn = ["--m", 2, "--compare", "treatment", "--tipping-point", "--totals", "time", "--base", 1, "--at", "time=2"]
    assumed = [word for name, value in ASSUMED.items() for word in (f"--{name}", value)]
    found = {
        "asked": command("fit", *data, *asked, "-o", "asked.csv")[0],
        "drawn": command("fit", *data, *drawn, *assumed, "-o", "drawn.csv")[0],
        "rates": command("fit", *data, "--since-last", "days", "--means", "treatment", "--tests", "-o", "rates.csv")[0],
    }
    for path in sorted(Path().glob("*-*.csv")):
        found[path.name] = (shape if path.name.startswith("drawn") else plain)(
            pd.read_csv(path).filter(regex="^(?!note)")
        )
    return found


PARTS = {part.__name__: part for part in (signatures, options, answers, panels, draws, in_r, commands)}
