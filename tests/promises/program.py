"""A program written against release 04f40c6. It uses every name that the release's reference gave, and no other.

Its answers are plain values. Those made from the joint model's random draws are kept only in shape, because a
better model may correct them.
"""

import contextlib
import inspect
import io
import json
import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import zipbridge as zb

FUNCTIONS = [
    "fit",
    "impute",
    "multiple_impute",
    "validate",
    "export",
    "repeated_loss",
    "simulate",
    "simulate_panel",
    "read_table",
]
PLOTS = [
    "counts",
    "missingness",
    "zeros_and_dispersion",
    "observed_vs_imputed",
    "rootogram",
    "coefficients",
    "trace",
    "recovery",
    "loss_coefficients",
    "study",
]
FIT = [
    "coef",
    "se",
    "vcov",
    "identified",
    "loglik",
    "aic",
    "bic",
    "df",
    "nobs",
    "n_dropped",
    "converged",
    "theta",
    "random_sd",
    "random_effects",
    "formula",
    "family",
]
STAGE = ["time", "history", "scores", "loadings", "variance_share", "bound", "cap", "weights", "imputed"]
STEP = ["coef", "identified", "fitted", "loglik", "theta", "converged"]
PANEL = {"subject": "subject", "time": "time"}
MODEL = "y ~ treatment + time | 1"
STUDY = {"n": 10, "times": 3, "pi": [0.3, 0.5], "correlation": "ar1", "alpha": 0.5, "loss": 0.3, "replicates": 4}


def trial():
    return zb.simulate_panel(n=15, times=3, pi=0.35, loss=0.2, seed=5).drop(columns="y_complete")


def plain(value):
    if isinstance(value, pd.DataFrame):
        return {"index": plain(value.index)} | {str(name): plain(column.array) for name, column in value.items()}
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), "values": plain(value.array)}
    if isinstance(value, dict):
        return {str(name): plain(item) for name, item in value.items()}
    if pd.api.types.is_list_like(value):
        return [plain(item) for item in value]
    if pd.isna(value):
        return None
    value = value.item() if isinstance(value, np.generic) else value
    return float(f"{value:.10g}") if isinstance(value, float) else value


def shape(value):
    if isinstance(value, pd.DataFrame):
        return {str(name): "text" if column.dtype.kind in "OU" else column.dtype.kind for name, column in value.items()}
    if isinstance(value, pd.Series):
        return plain(value.index)
    return "sequence" if isinstance(value, list | tuple) else type(value).__name__


def read(result, names, describe=plain):
    found = {name: describe(getattr(result, name)) for name in names}
    return found | {"shows itself": bool(repr(result.summary()) and repr(result) and result._repr_html_())}


def arguments(function):
    listed = inspect.signature(function).parameters.values()
    return {
        parameter.name: {"place": place if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else None}
        | ({} if parameter.default is parameter.empty else {"default": plain(parameter.default)})
        for place, parameter in enumerate(listed)
    }


def signatures():
    fit, draws = zb.fit(MODEL, trial()), zb.multiple_impute(MODEL, trial(), **PANEL, m=2)
    functions = {name: getattr(zb, name) for name in FUNCTIONS} | {name: getattr(zb.plots, name) for name in PLOTS}
    functions |= {f"fit.{name}": getattr(fit, name) for name in ("tidy", "predict", "residuals", "lr_test")}
    functions |= {f"draws.{name}": getattr(draws, name) for name in ("fit", "sensitivity", "stacked")}
    return {name: arguments(function) for name, function in (functions | {"pooled.tidy": draws.fit().tidy}).items()}


def fits():
    data, found = trial().assign(w=lambda table: 1 + table.index % 3), {}
    for name, formula, options in (
        ("plain", "y ~ treatment * time", {}),
        ("clustered", MODEL, {"cluster": "subject"}),
        ("weighted", "y ~ relevel(treatment, 'B') + offset(log(time)) | scale(time)", {"weights": "w"}),
        ("geometric", "y ~ 0 + treatment + poly(time, 2) | I(time > 1)", {"family": "geometric"}),
        ("random", MODEL, {"random": "subject"}),
    ):
        fit = zb.fit(formula, data.assign(y=data["y"] * (1 + data["subject"] % 3)), **options)
        found[name] = read(fit, FIT) | {"notes": shape(fit.notes), "tidy": plain(fit.tidy(0.9))}
        for kind in ("response", "count", "zero", "prob"):
            found[name][kind] = plain(fit.predict(data.head(2), kind))
        found[name]["residuals"] = plain([fit.residuals(kind).head(4) for kind in ("pearson", "response")])
    spread = data.assign(y=data["y"] ** 2)
    found["negbin"] = read(zb.fit(MODEL, spread, family="negbin", cluster="subject"), FIT)
    test = zb.fit(MODEL, data).lr_test(zb.fit("y ~ 1", data))
    corn = zb.fit("larvae ~ treatment + week", zb.datasets.corn())
    found["corn"] = plain([corn.loglik, corn.identified, corn.coef[corn.identified], corn.se])
    return found | {"lr_test": read(test, ["statistic", "df", "p_value", "notes"])}


def imputations():
    found = {}
    for name, options in {
        "em": {},
        "options": {"threshold": 0.4, "rounding": "floor", "support": "full", "components": 2, "scale": True},
        "history": {"history": {3: [1]}, "family": "geometric", "time_order": [1, 2, 3]},
        "mode": {"method": "mode"},
    }.items():
        result = zb.impute("y ~ treatment | 1", trial(), **PANEL, **options)
        found[name] = read(result, ["cells", "method"]) | {"y": plain(result.data["y"]), "notes": shape(result.notes)}
        for stage in result.stages[-1:]:
            found[name]["stage"] = read(stage, STAGE) | {"notes": shape(stage.notes)}
            for step in ("step1", "step2"):
                found[name][step] = read(getattr(stage, step), STEP) | read(getattr(stage, step), ["iterations"], shape)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        added = zb.impute("y ~ treatment | 1", trial().dropna(), **PANEL, complete_grid=True)
    found["added"] = plain(added.data.tail(5)) | {"warned": zb.DataWarning in [one.category for one in caught]}
    joint = zb.impute("y ~ treatment", trial(), **PANEL, method="joint", seed=3)
    return found | {"joint": read(joint, ["data", "cells", "stages", "method", "notes"], shape)}


def draws():
    drawn = zb.multiple_impute(MODEL, trial(), **PANEL, m=3, seed=2, delta=0.1, spacing=2)
    pooled = drawn.fit(MODEL, family="poisson", weights=None, cluster=True, random=None)
    return {
        "draws": read(drawn, ["datasets", "diagnostics", "notes"], shape) | read(drawn, ["m", "delta"]),
        "trace": shape(drawn.trace),
        "stacked": shape(drawn.stacked()) | {"rows": len(drawn.stacked())},
        "sensitivity": shape(drawn.sensitivity(MODEL, deltas=[0, 1])),
        "pooled": read(pooled, ["coef", "se", "fits", "notes"], shape) | {"tidy": shape(pooled.tidy(0.9))},
        "complete_df": [pooled.complete_df, drawn.fit(cluster=None).complete_df],
    }


def studies():
    loss = zb.repeated_loss("y ~ treatment | 1", trial(), **PANEL, analysis=MODEL, losses=[0.2], replicates=3, jobs=1)
    study = zb.simulate("quick", **STUDY, seed=4, jobs=1)
    fit, drawn = zb.fit(MODEL, trial()), zb.multiple_impute(MODEL, trial(), **PANEL, m=2)
    takes = {"rootogram": fit, "coefficients": {"a": fit, "b": drawn.fit()}, "study": study}
    takes |= {"recovery": loss, "loss_coefficients": loss}
    return {
        "loss": read(loss, ["accuracy", "coefficients", "variance", "replicates"]),
        "simulation": read(study, ["imputation", "coefficients", "settings"]),
        "panel": plain(zb.simulate_panel(n=2, correlation="exchangeable", loss=0.3, mechanism="dropout")),
        "plots": {name: hasattr(getattr(zb.plots, name)(takes.get(name, drawn)), "savefig") for name in PLOTS},
    }


def tables():
    Path("a.csv").write_text("Title\nid;dose;y\nNA;1,5;-99\nb;2;3\n", "cp1252")
    options = {"na": [-99], "not_na": ["NA"], "encoding": "cp1252", "delimiter": ";", "decimal": ",", "header_row": 2}
    corn = zb.datasets.corn(), zb.datasets.corn_missing()
    return {
        "read": plain(zb.read_table("a.csv", **options)),
        "corn": [shape(table) | {"total": int(table["larvae"].sum()), "rows": len(table)} for table in corn],
        "errors": [issubclass(zb.DataError, ValueError), issubclass(zb.UnavailableError, RuntimeError)],
    }


def in_r():
    result = zb.impute("y ~ treatment | 1", trial(), **PANEL)
    check = zb.validate(result, MODEL, progress=False)
    folder = zb.export(result, "for-r", draws=zb.multiple_impute(MODEL, trial(), **PANEL, m=2), formula=MODEL)
    return read(check, ["table", "counts", "versions"], shape) | {"passed": check.passed, "export": files(folder)}


def files(folder):
    return {path.relative_to(folder).as_posix(): True for path in sorted(Path(folder).rglob("*.*"))}


def command(*words):
    """The exit status and standard output of `python -m zipbridge`."""
    out, arguments, sys.argv = io.StringIO(), sys.argv, ["zipbridge", *map(str, words)]
    try:
        with contextlib.redirect_stdout(out):
            runpy.run_module("zipbridge", run_name="__main__")
    except SystemExit as stop:
        return stop.code, out.getvalue()
    finally:
        sys.argv = arguments
    return 0, out.getvalue()


def commands():
    trial().to_csv("long.csv", index=False)
    wide = trial().pivot(index=["subject", "treatment"], columns="time", values="y").add_prefix("time")
    wide.to_csv("wide.csv")
    data = ["long.csv", "-f", MODEL, "--subject", "subject", "--time", "time"]
    em = ["--threshold", 0.4, "--rounding", "floor", "--support", "full", "--components", 1, "--scale"]
    found = {
        "impute": command("impute", *data, "--mark", *em, "--history", "3=1,2"),
        "wide": command("impute", "wide.csv", *data[1:5], "--wide", "time*", "--method", "mode"),
        "fit": command("fit", *data[:3], "--cluster", "subject", "--family", "poisson", "-o", "fit.csv")[0],
        "stacked": command("impute", *data, "--m", 2, "--delta", 0.1, "--spacing", 2, "--seed", 2, "-o", "m.rds")[0],
        "validate": command("validate", *data[:3], "-o", "checks.csv")[0],
        "export": command("export", *data, "--m", 0, "--analysis", "y ~ time | 1", "-o", "out")[0],
        "bad input": command("impute", "absent.csv", *data[1:]),
    }
    written = {"fit.csv": plain(pd.read_csv("fit.csv")), "m.rds": shape(zb.read_table("m.rds")), "out": files("out")}
    return plain(found) | written | {"manifest": shape_of_manifest("out")}


def shape_of_manifest(folder):
    return dict.fromkeys(json.loads((Path(folder) / "manifest.json").read_text("utf-8")), True)


def options():
    """Read from the parser, since a run of each would take minutes."""
    import typer

    from zipbridge.cli.main import app

    return {
        name: {flag: {"default": plain(one.default)} for one in found.params for flag in one.opts if flag[0] == "-"}
        for name, found in typer.main.get_command(app).commands.items()
    }


PARTS = {
    part.__name__: part for part in (signatures, options, fits, imputations, draws, studies, tables, in_r, commands)
}
