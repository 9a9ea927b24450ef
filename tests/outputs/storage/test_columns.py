"""Long tables, written a column at a time."""

import csv
import json

import numpy as np
import pytest

from covermap.outputs.storage.columns import OutputColumn


@pytest.mark.parametrize(
    ("word", "in_spreadsheet"),
    [("way/12", None), ("Hôtel 2: a-b", None), ("a\nb", None), ('a "b", c\\', None), ("-a", "'-a"), (" =a", "' =a")],
)
def test_a_word_among_plain_ones_stays_text(word, in_spreadsheet):
    in_csv, in_json = OutputColumn(np.arange(3), words=["", "plain", word]).texts()
    assert next(csv.reader([",".join(in_csv)])) == ["", "plain", in_spreadsheet or word]
    assert [*map(json.loads, in_json)] == [None, "plain", word]
