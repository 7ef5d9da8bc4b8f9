import numpy as np
import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.formula.derived import derived_columns, follow, followers
from zipbridge.formula.parse import parse


def table(seed=0, subjects=40):
    rng = np.random.default_rng(seed)
    who, visit = np.indices((subjects, 4)).reshape(2, -1)
    columns = {"x": rng.uniform(1, 9, subjects).round(2)[who], "z": rng.uniform(1, 3, len(who)).round(2)}
    return pd.DataFrame({"id": who, "visit": visit, "arm": np.array(["a", "b"])[who % 2], "y": 1, **columns})


def moving(data, terms, moved):
    return followers(parse(f"y ~ {terms}", data.columns), data, [moved], [data["id"].to_numpy()], "visit")


@pytest.mark.parametrize(
    ("rule", "term"),
    [
        (lambda d: d["x"] ** 2, "I(x^2)"),
        (lambda d: np.log(d["x"]).round(3), "log(x)"),
        (lambda d: (d["x"] - 5) ** 2, "x + I(x^2)"),
        (lambda d: d["x"] / d["z"] ** 2, "I(x / z^2)"),
        (lambda d: d["x"] * (d["arm"] == "b"), "arm:x"),
    ],
)
def test_an_expression_is_recognised_and_gives_new_values(rule, term):
    data = table().assign(c=rule)
    (found,) = moving(data, "arm + x + z + c", "x")
    assert f"write {term} in place of c" in str(found.refusal("no"))
    new = data.assign(x=4.321)
    assert follow([found], new)["c"].to_numpy() == pytest.approx(rule(new), abs=2e-3)


@pytest.mark.parametrize(
    ("rule", "moved", "value"),
    [
        (lambda d: 1 * ((d["arm"] == "b") & (d["visit"] > 0)), "arm", "a"),
        (lambda d: d["arm"].where(d["visit"] > 0, "none"), "arm", "b"),
        (lambda d: d["arm"].map({"a": 0, "b": 50}), "arm", "b"),
        (lambda d: d["visit"] * (d["arm"] == "b"), "visit", 2),
        (lambda d: pd.cut(d["x"], [0, 3, 6, 10], labels=["young", "mid", "old"]), "x", 4.5),
    ],
)
def test_a_column_that_is_looked_up_moves_with_its_sources(rule, moved, value):
    data = table().assign(c=rule)
    new = data.assign(**{moved: value})
    assert follow(moving(data, "arm + factor(visit) + x + c", moved), new)["c"].tolist() == rule(new).tolist()


def test_a_combination_that_never_occurred_is_refused_with_the_term_to_write():
    data = table().assign(c=lambda d: 1 * ((d["arm"] == "b") & (d["visit"] > 0))).query("arm == 'b' or visit < 3")
    with pytest.raises(zb.DataError, match=r"'c' follows from 'arm' and 'visit'.*arm a with visit 3.*write arm:visit"):
        follow(moving(data, "arm + c", "arm"), data.assign(arm="a"))


@pytest.mark.parametrize("seed", range(0, 8, 2))
def test_columns_that_only_happen_to_fit_do_not_follow(seed):
    data, rng = table(seed, subjects=8 + 4 * seed), np.random.default_rng(seed)
    data = data.assign(
        rare=1 * (data["id"] == 3),
        rain=rng.random(4)[data["visit"]],
        close=data["x"] + rng.normal(0, 0.2, 99)[data["id"]],
        farm_size=rng.random(99)[data["id"] // 4 * 2 + data["id"] % 2].round(5) if seed > 2 else data["z"] % 0.3,
        ill=1 * (data["visit"] >= rng.integers(6, size=99)[data["id"]]),
    )
    formula = parse("y ~ arm + x + z + rare + rain + close + farm_size + ill", data.columns)
    assert derived_columns(formula, data, formula.covariates, [data["id"].to_numpy()], "visit") == []


def test_a_crossovers_treatment_moves_alone():
    data = table().assign(treatment=lambda d: np.where((d["arm"] == "a") ^ (d["visit"] % 2 == 0), "new", "old"))
    assert moving(data.query("visit < 2"), "arm + factor(visit) + treatment", "treatment") == []
