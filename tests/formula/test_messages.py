import re

import pytest

import zipbridge as zb


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("log(larvae + 1) ~ treatment", "Counts need no transformation"),
        ("sqrt(larvae) ~ treatment", "Counts need no transformation"),
        ("larvae / week ~ treatment", "add offset(log("),
        ("'larvae~treatment'", "double quotes"),
        ("'larvae", "double quotes"),
        ("larvae ~ treatment + Error(plot)", "factor(block)"),
        ("larvae ~ s(week)", "ns(week, 3)"),
        ("live larvae ~ treatment", "`backticks`"),
        ("larvae = treatment", '"larvae ~ block + treatment"'),
    ],
)
def test_a_habit_from_elsewhere_is_told_what_to_write(corn, formula, remedy):
    with pytest.raises(zb.DataError, match=re.escape(remedy)):
        zb.fit(formula, corn)
