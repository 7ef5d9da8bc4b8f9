"""A file's table, as reading leaves it."""

from dataclasses import dataclass, field

import pandas as pd

from zipbridge.errors import DataError


@dataclass(frozen=True)
class Table:
    """Both frames have the file's row numbers as their index. A column's faults wait until it is used.

    Attributes:
        frame: For analysis.
        kept: For output: marks such as "-" and -99 are still there.
        notes: How the file was understood.
        spelling: For text output, numbers as they were typed.
        doubts: Faults that `read_table` raises, and a command if it uses the column.
        cautions: Faults that `read_table` warns of, and a command raises if it uses the column. They include the
            columns that could not be read, which neither frame has unless as text.
        not_counts: Faults that matter only if the column holds the counts.
        codes: The numbers behind each factor that was made from value labels.
        mark: The decimal mark.
        given_names: In a file with typed columns, each name before its spaces were tidied.
    """

    frame: pd.DataFrame
    kept: pd.DataFrame
    notes: list[str]
    spelling: dict[str, pd.Series] = field(default_factory=dict)
    doubts: dict[str, DataError] = field(default_factory=dict)
    cautions: dict[str, DataError] = field(default_factory=dict)
    not_counts: dict[str, DataError] = field(default_factory=dict)
    codes: dict[str, pd.Series] = field(default_factory=dict)
    mark: str = "."
    given_names: dict[str, str] = field(default_factory=dict)
