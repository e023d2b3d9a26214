"""A file's bytes give the text that was saved."""

import pytest

from riskbo.problem.tables.encoding import decode

TEXTS = [
    "w\n1\n",
    "price,load\n$1,1\n€2,2\n\n",
    "w;v\n1\xa0200,5;1\n",
    "T = 25 °C ± 2 µm²\r\n",
    "# coding: latin-1\né",
]


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16-le", "utf-16-be"])
def test_short_texts_come_back_with_an_encoding_that_writes_them_again(text, encoding):
    found, name = decode(raw := text.encode(encoding), "deck")
    assert found == text
    assert found.encode(name) == raw


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_a_byte_order_mark_stays_in_the_text(encoding):
    text = "\ufeff温度,load\n1,2\n"
    assert decode(text.encode(encoding), "deck")[0] == text
