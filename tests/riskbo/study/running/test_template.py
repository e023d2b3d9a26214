"""A deck comes out as it went in, but for its marks, and a mark means what it does in a formula."""

import random

import numpy as np
import pytest

import riskbo as rb
from riskbo.problem.expression import Expression
from riskbo.study.running.template import Template

PIECES = [*"{}%#$-\\'\" \t\0\x0c\x1aaZ09é°µ€", "}}", "%}", "{#", "#}", "${x}", "\n", "\n", "\n"]


def filled(text, **values):
    return Template(text, "deck").filled(values)


def without_marks(rng, endings):
    text = "".join(rng.choices(PIECES, k=rng.randrange(60)))
    text = "".join(rng.choice(endings) if character == "\n" else character for character in text)
    return without_marks(rng, endings) if "{{" in text or "{%" in text or text.endswith("{") else text


@pytest.mark.parametrize("endings", [["\n"], ["\r\n"], ["\n", "\r\n", "\r"]])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_any_text_without_a_mark_passes_unchanged(encoding, endings, tmp_path):
    rng = random.Random(f"{encoding} {endings}")
    decks = {f"deck{i}": [without_marks(rng, endings) for _ in range(3)] for i in range(40)}
    for name, texts in decks.items():
        assert [filled(text) for text in texts] == texts
        (tmp_path / name).write_bytes("{{ x }}".join(texts).encode(encoding))
    command = rb.Command(["true"], {}, templates=list(decks), source=tmp_path, folder=tmp_path / "runs")
    folder = command.run({"x": 2.5})
    for name, texts in decks.items():
        assert (folder / name).read_bytes() == "2.5".join(texts).encode(encoding)


@pytest.mark.parametrize(
    "encoding, value", [("cp1252", "Stähl"), ("utf-16-le", "鋼"), ("utf-8", "鋼"), ("shift_jis", "steel")]
)
def test_a_value_is_written_in_the_decks_encoding(encoding, value, tmp_path):
    deck = "* 20° 　\n" if encoding == "shift_jis" else "* 20°\n"
    (tmp_path / "deck").write_bytes((deck + "{{ alloy }}").encode(encoding))
    command = rb.Command(["true"], {}, templates=["deck"], source=tmp_path, folder=tmp_path / "runs")
    assert (command.run({"alloy": value}) / "deck").read_bytes() == (deck + value).encode(encoding)


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize(
    "text, wanted",
    [
        ("* {% if n %}damped{% endif %}\nR1 a b\n", "* damped\nR1 a b\n"),
        ("a\n  {% for i in range(n) %} \nR{{ i }}\n\n\t{% endfor %}\nb", "a\nR0\n\nR1\n\nb"),
        ("\ufeff{% if n > 1\n  and n < 3 %}\na\n{% endif %}{% set k = n %}\n{{ k }}\n", "\ufeffa\n2\n"),
        ("{% raw %}\n{{-1,2}}\n{% if %}\n{% endraw %}\n{{ n }} {{ n }}%}\n", "{{-1,2}}\n{% if %}\n2 2%}\n"),
    ],
)
def test_only_a_line_of_tags_alone_is_left_out(text, wanted, ending):
    assert filled(text.replace("\n", ending), n=2) == wanted.replace("\n", ending)


@pytest.mark.parametrize(
    "text",
    [
        "-x**2",
        "2**x**2",
        "(-x)**2",
        "(-2)**y",
        "--x**2",
        "x**-y * 3",
        "1 - x**2 / -y",
        "2 * (x or 7)",
        "1 * (x and y) + (not x) + (1 < y < x)",
        "sqrt(x) + exp(-y) * log(x) + abs(y - x)",
        "where(x > y, min(x, y, 1), max(x, 5))",
    ],
)
def test_a_mark_gives_what_the_formula_gives(text):
    wanted = Expression(text)({"x": np.array([3.0]), "y": np.array([2.0])}, 1).item()
    assert float(filled("{{ " + text + " }}", x=3.0, y=2.0)) == pytest.approx(wanted, rel=1e-14)


def test_a_variable_may_have_a_functions_name():
    assert Template("{{ range }} {{ max(log, 1) }}", "deck").names == {"range", "log"}
    assert filled("{{ range }} {{ max(log, 1) }}", range=2, log=3) == "2 3"


def test_fit_fills_its_width_with_a_real_number():
    rng = random.Random(0)
    for _ in range(100):
        number = rng.choice([-1, 1]) * 10 ** rng.uniform(-12, 12)
        width = rng.randrange(9, 22)
        text = filled("{{ x | fit(width) }}", x=number, width=width)
        assert len(text) == width and "." in text
        assert float(text) == pytest.approx(number, rel=max(5 * 10.0 ** (6 - width), 1e-15), abs=0)
    text = "{{ a | fit(10) }}{{ b | fit(10) }}{{ n | fit(3) }}"
    assert filled(text, a=210000.0, b=7.85e-9, n=12) == "210000.0007.85000e-9 12"


@pytest.mark.parametrize(
    "mark, x, message",
    [
        ("'%10.4f' % x", 210000.0, "writes 210000.0 as 210000.0000.*fit"),
        ("'%10.4f' % x", 7.85e-9, "as +0.0000"),
        ("'%d%% %4.1f' % (1, x)", 100.0, "as 100.0"),
        ("'%.2f' | format(x)", 1e-3, "as 0.00"),
        ("x | fit(5)", -1.5e-9, "does not fit"),
        ("x | fit(2)", 100, "does not fit"),
        ("2 * x | fit(8)", 1.0, "parentheses"),
        ("'%.1f' % x * 2", 1.0, "parentheses"),
        ("x**0.5", -1.0, "not one finite number"),
        ("x * 1e308", 10.0, "not one finite number"),
        ("x, 2", 1.0, "not one finite number"),
        ("log(x)", 0.0, "domain|positive"),
    ],
)
def test_a_number_that_would_be_written_wrongly_is_an_error(mark, x, message):
    with pytest.raises(ValueError, match=f"in deck .*({message})"):
        filled("{{ " + mark + " }}", x=x)


@pytest.mark.parametrize(
    "line, message",
    [
        ("A = {{1,2}};", "no variable"),
        ("{{1,2},{3,4}}", "unexpected"),
        ("{{-x}}", "sign"),
        ("{{ sin(x) }}", "sqrt"),
    ],
)
def test_what_is_no_mark_is_refused_by_its_line(line, message):
    with pytest.raises(ValueError, match=f"(?s)Line 2 of deck.*{message}.*{{% raw %}}"):
        Template("{{ x }}\n" + line, "deck")
