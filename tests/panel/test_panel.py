import pandas as pd
import pytest

import zipbridge as zb

KEYS = {"subject": "subject", "time": "time"}


@pytest.mark.filterwarnings("ignore::zipbridge.DataWarning")
@pytest.mark.parametrize("complete_grid", [False, True])
def test_a_ready_panel_gives_what_its_table_gives(panel, complete_grid):
    table = panel.drop(panel.index[::7])
    ready = zb.make_panel(table, "y", **KEYS, complete_grid=complete_grid)
    for formula in ("y ~ treatment", "y ~ 1"):
        expected = zb.impute(formula, table, **KEYS, complete_grid=complete_grid)
        pd.testing.assert_frame_equal(zb.impute(formula, ready).data, expected.data)


def test_a_ready_panel_refuses_another_layout_or_response(panel):
    ready = zb.make_panel(panel, "y", **KEYS)
    with pytest.raises(zb.DataError, match="its own time"):
        zb.impute("y ~ 1", ready, time="rain")
    with pytest.raises(zb.DataError, match="the panel's response, 'y'"):
        zb.impute("rain ~ 1", ready)
    with pytest.raises(zb.DataError, match="subject='plot'"):
        zb.impute("y ~ 1", panel)
