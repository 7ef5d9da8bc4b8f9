"""What the corn report says of mixed and GEE steps follows from their results."""

from types import SimpleNamespace
from unittest.mock import Mock

import pandas as pd

from zipbridge.report.sections.corn_steps import compared


def study(**errors):
    rows = [
        {"loss": 0.2, "replicate": number, "method": method, "truth": "all", "success": 0.7, "mae": error}
        for method, values in errors.items()
        for number, error in enumerate(values, 1)
    ]
    return SimpleNamespace(replicates=pd.DataFrame(rows))


def test_the_sentences_compare_the_same_masks():
    usual = study(em=[0.5, 0.7, 0.6, 9.0], joint=[0.45, 0.64, 0.55, 9.0])
    kinds = {"mixed": study(em=[0.3, 0.51, 0.4]), "gee": study(em=[0.6, 0.6, 0.59])}
    shuffled = [study(em=[error], joint=[0.4]) for error in (0.5, 0.6, 0.7)]
    others = [{"mixed": study(em=[error]), "gee": study(em=[error])} for error in (0.7, 0.81, 0.9)]
    for one in (kinds, *others):
        one["gee"].replicates["success"] = 0.6
    page = Mock()
    compared(page, usual, kinds, shuffled, others)
    text = " ".join(sentence for call in page.text.call_args_list for sentence in call.args)
    assert "error of 0.60. That becomes 0.40 (better) with mixed steps and 0.60 (not clearly different)" in text
    assert "by the error: GEE steps match fewer counts exactly" in text
    assert "0.80 (worse) with GEE steps" in text
    assert "Mixed steps improve on the paper's own only on the table as printed, and they beat the joint" in text
    assert "GEE steps are no better than the paper's own, as far as these masks can tell, and they do not beat" in text
