"""Every option that a message names is an option of each command that can print it.

The fixture `cli` checks the same of whatever any test's command really prints.
"""

import ast
import re
from pathlib import Path

import typer

from zipbridge.cli.main import app

PACKAGE = Path(__file__).parents[2] / "zipbridge"
FLAGS = {
    name: {flag for one in command.params for flag in one.opts}
    for name, command in typer.main.get_command(app).commands.items()
}
ASKING = ["analyse", "report", "fit"]
DRAWING = [*ASKING, "impute", "export"]
READING = [*DRAWING, "validate"]
# The commands that reach each module; the longest match counts.
PRINTED_BY = {
    "": READING,
    "analysis/": ["analyse", "report"],
    "analysis/pooled_fit": [*ASKING, "export"],
    "analysis/totals": ASKING,
    "imputation/assumption": DRAWING,
    "imputation/multiple": DRAWING,
    "imputation/joint/convergence": DRAWING,
    "imputation/impute": ["impute"],
    "imputation/methods": ["report", "impute", "validate", "export"],
    "panel/restore": ["impute"],
    "model/fitted": ASKING,
    "model/plan": ASKING,
    "model/specification": [*ASKING, "validate"],
    "model/": [*ASKING, "validate", "export"],
    "model/answers/": ASKING,
    "report/": ["report"],
    "studies/": ["report", "simulate"],
    "studies/checkpoints": ["simulate"],
    "studies/simulation": ["simulate"],
    "cli/analyse": ["analyse", "report"],
    "cli/doctor": ["doctor"],
    "cli/fit": ["fit"],
    "cli/impute": ["impute"],
    "cli/in_r": ["validate"],
    "cli/questions": ASKING,
    "cli/reports": ["report"],
}
# Only a command that has the option can come to refuse its value.
ABOUT_A_GIVEN_OPTION = re.compile(r"^--\S+ (must|belongs)|^ belongs to|not both|eave out \w+= \(--\w+\)\.$")


def messages(path):
    """Each text of the module, less docstrings and the declarations of options."""
    tree = ast.parse(path.read_text("utf-8"))
    declared = [
        node.value for node in ast.walk(tree) if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    ]
    declared += [
        node for node in ast.walk(tree) if isinstance(node, ast.Subscript) and ast.unparse(node.value) == "Annotated"
    ]
    aside = {id(inner) for node in declared for inner in ast.walk(node)}
    for node in ast.walk(tree):
        if (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and id(node) not in aside
            and " " in node.value
        ):
            yield node.value


def foreign(text, commands):
    if ABOUT_A_GIVEN_OPTION.search(text):
        return
    named = [name for name in re.findall(r"zipbridge (\w+)", text) if name in FLAGS]
    for flag in re.findall(r"(?<![\w-])--[a-z][a-z-]*[a-z]|(?<![\w-])--m\b", text):
        if not any(flag in FLAGS[name] for name in named):
            yield from (f"{flag} in {name}" for name in commands if flag not in FLAGS[name])


def test_no_message_names_an_option_that_its_command_lacks():
    found = {}
    for path in PACKAGE.rglob("*.py"):
        module = path.relative_to(PACKAGE).as_posix()
        commands = PRINTED_BY[max((start for start in PRINTED_BY if module.startswith(start)), key=len)]
        if wrong := sorted({one for text in messages(path) for one in foreign(text, commands)}):
            found[module] = wrong
    assert found == {}


def test_a_foreign_option_is_noticed():
    assert list(foreign("Add --pairs, or --m 20.", ["report", "impute"])) == ["--pairs in impute"]
    assert list(foreign("Run zipbridge fit with --tests.", ["report"])) == []
