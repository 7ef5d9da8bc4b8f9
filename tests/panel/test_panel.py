import pandas as pd
import pytest

import zipbridge as zb
from zipbridge.value_labels import labelled_levels

KEYS = {"subject": "subject", "time": "time"}


@pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")
@pytest.mark.parametrize("complete_grid", [False, True])
def test_a_ready_panel_gives_what_its_table_gives(panel, complete_grid):
    table = panel.drop(panel.index[::7])
    ready = zb.make_panel(table, "y", **KEYS, complete_grid=complete_grid)
    for formula in ("y ~ treatment", "y ~ 1"):
        expected = zb.impute(formula, table, **KEYS, complete_grid=complete_grid)
        pd.testing.assert_frame_equal(zb.impute(formula, ready).data, expected.data)


def test_value_labels_put_the_times_in_the_order_of_their_numbers():
    levels = labelled_levels(["early", "late", "later"], [1, 2, 3])
    data = pd.DataFrame({"id": 1, "when": pd.Categorical.from_codes([2, 0, 1], levels), "y": 1})
    assert list(zb.make_panel(data, "y", subject="id", time="when").times) == ["early", "late", "later"]


def test_a_ready_panel_refuses_another_layout_or_response(panel):
    ready = zb.make_panel(panel, "y", **KEYS)
    with pytest.raises(zb.DataError, match="its own time"):
        zb.impute("y ~ 1", ready, time="rain")
    with pytest.raises(zb.DataError, match="the panel's response, 'y'"):
        zb.impute("rain ~ 1", ready)
    with pytest.raises(zb.DataError, match="subject='plot'"):
        zb.impute("y ~ 1", panel)
