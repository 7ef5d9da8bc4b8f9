"""The last section: how to make the report again, and what lies beside it."""

from typing import Any

from zipbridge.errors import command_line
from zipbridge.report.page import WORKBOOK, Page


def reproduce(page: Page) -> None:
    manifest = page.manifest
    if again := page.options.get("call") or command_line(_command(manifest["report"], page.options)):
        page.code(again)
    page.text(
        "The same seed gives the same tables, however many workers run. The command 'zipbridge report FOLDER' builds",
        "this report again from its folder alone, which holds:",
    )
    has_data = manifest["report"] == "own_data"
    page.items(
        [
            (WORKBOOK, "every table in full, a sheet each; tables/ has the same as CSV files."),
            *([("data.rds", "the columns that were analysed, for R's readRDS().")] if has_data else []),
            ("report.ipynb", "the analysis, as a notebook that runs again in the folder."),
            ("manifest.json", "every option and version."),
        ]
    )
    page.text(f"Made with {', '.join(f'{name} {one}' for name, one in manifest['versions'].items() if one)}.")


def workbook(page: Page) -> None:
    """It shows nothing, and comes after every section that has a table."""
    page.save_workbook()


def _command(notebook: str, options: dict[str, Any]) -> list[str]:
    if notebook == "own_data":
        return options["command"]
    if notebook == "corn":
        return ["zipbridge", "report", "corn", *(f"--{name}={options[name]}" for name in ("replicates", "m", "seed"))]
    lists = {name: value if isinstance(value, list) else [value] for name, value in options.items()}
    return ["zipbridge", "simulate", "-o", "study", *(f"--{name}={','.join(map(str, lists[name]))}" for name in lists)]
