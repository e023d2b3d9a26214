"""A solver's files are read strictly, by exact names, in memory that does not grow with them."""

import random
import re
import shutil
import tracemalloc

import numpy as np
import pytest

import riskbo as rb
from riskbo.study.running import extraction
from riskbo.study.running.extraction import Output


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **how):
        (tmp_path / "out").write_bytes(text.encode(encoding))
        return Output(**how).read(tmp_path / "out")

    return read


@pytest.mark.parametrize(
    "text, column, wanted",
    [
        ('"Iter",   "CD"   ,  "CL"\n  0,  0.5 ,  1\n  1,  0.25,  2\n', "CD", [0.5, 0.25]),
        ("# Cl in wind axes\n#\n# Time  \tCd \tCl\n#---\n1 \t2\t3\n\n2 \t4\t5\n", "Cl", [3, 5]),
        ("Run 7\n#  t    v(a,b)\n  0.0\t 1.5 \r\n  0.1  2.5-120\r\n", "v(a,b)", [1.5, 2.5e-120]),
        ("#\tt\ts\n1\t2\n", "t", 1),
        ("t,T\n1,300\n", "T", 300),
        ("s\n2.0D+00\n", "s", 2),
        (
            "Date/Time,Hourly [J],Total [J] \n 01/01 01:00,1\n 01/01 02:00,2,\n 01/01 03:00,3,6 \n",
            "Total [J]",
            6,
        ),
        ("\tpeak stress\n0\t4\n", "peak stress", 4),
        ("t,s,note\n0,1,high s\n1,2,\n", "s", [1, 2]),
    ],
)
def test_a_column_is_found_by_its_exact_name(read, text, column, wanted):
    assert read(text, column=column) == wanted


@pytest.mark.parametrize(
    "text, column, message",
    [
        ("t,p\n1,2\n", "T", "nothing in"),
        ("it,Cl(r),CD\n1,2,3\n", "Cl", "nothing in"),
        ("t,s\n", "s", "nothing in"),
        ("t,s,s\n1,2,3\n", "s", "several columns"),
        ("t,s\n0,5,1,5\n", "s", "line 2 does not fit"),
        ("t s p\n0 1 2\n1 2\n", "s", "line 3 does not fit"),
        ("t,s\n0,1\n1,nan\n2,3\n", "s", "it is nan"),
        ("t,s\n0,1\n1,*****\n", "s", r"\*\*\*"),
    ],
)
def test_a_doubtful_column_is_refused(read, text, column, message):
    with pytest.raises(ValueError, match=message):
        read(text, column=column, reduce="max")


@pytest.mark.parametrize("reduce", ["max", "min", "mean", "sum", "last"])
def test_any_number_of_values_reduces_to_one(read, reduce):
    for rows in (1, 72, 8760):
        values = np.random.default_rng(rows).normal(size=rows)
        wanted = pytest.approx(values[-1] if reduce == "last" else getattr(np, reduce)(values))
        table = "t,s\n" + "".join(f"0,{value}\n" for value in values)
        assert read(table, column="s", reduce=reduce) == wanted
        assert read(table, pattern="^0,(.*)", reduce=reduce) == wanted
        assert read(f'{{"s": {values.tolist()}}}', json="s", reduce=reduce) == wanted


def test_an_unknown_reduction_is_refused():
    with pytest.raises(ValueError, match='outputs.s: reduce must be "max"'):
        rb.Command(["true"], {"s": {"column": "s", "reduce": "median"}})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_log_is_read_in_its_encoding(read, encoding):
    log = "step\r\n" * 20_000 + "peak = 85.5 °C\r\n"
    assert read(log, encoding, pattern=r"^peak = (\S+) °C$") == 85.5
    assert read("t;T [°C]\n0;1,5\n", encoding, column="T [°C]") == 1.5


@pytest.mark.parametrize("pattern", [r"a=(\d+)", r"^a=(\d+)$", r"b\s+a=(\d+)", r"\Aa=(\d)", r"(\d)\n\Z"])
def test_a_search_in_blocks_finds_what_a_search_of_the_whole_does(pattern, tmp_path, monkeypatch):
    rng = random.Random(0)
    words = "".join(rng.choice(["a=1\n", "a=234\n", "b\n", "b ", "xa=56\n"]) for _ in range(300))
    text = f"a=9\n{words}a=7\n"
    (tmp_path / "out").write_text(text)
    for block in range(12, 30):
        monkeypatch.setattr(extraction, "BLOCK", block)
        assert list(Output(pattern=pattern).texts(tmp_path / "out")) == re.findall(
            pattern, text, re.MULTILINE
        )


@pytest.mark.parametrize("how", [{"column": "s", "reduce": "mean"}, {"pattern": r",(\d)$"}])
def test_memory_does_not_grow_with_the_file(how, tmp_path, monkeypatch):
    monkeypatch.setattr(extraction, "BLOCK", 10_000)
    (tmp_path / "out").write_text("t,s\n" + f"{'0' * 100},2\n" * 20_000)
    tracemalloc.start()
    try:
        assert Output(**how).read(tmp_path / "out") == 2
        assert tracemalloc.get_traced_memory()[1] < 200_000
    finally:
        tracemalloc.stop()


RINGING = """A step into a series RLC circuit
V1 in 0 1
R1 in mid {{ r }}
L1 mid out 1u ic=0
C1 out 0 1n ic=0
.control
set wr_vecnames
tran 1n 2u uic
wrdata wave.txt v(out)
.endc
.end
"""


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_a_transient_in_ngspice_has_the_overshoot_of_the_textbook(tmp_path):
    (tmp_path / "deck.cir").write_text(RINGING)
    command = rb.Command(
        ["ngspice", "-b", "deck.cir"],
        {"peak": {"file": "wave.txt", "column": "v(out)", "reduce": "max"}},
        templates=["deck.cir"],
        exit_codes=[0, 1],
        source=tmp_path,
        folder=tmp_path / "runs",
    )
    for r in (2, 10, 40):
        damping = r / 2 * np.sqrt(1e-9 / 1e-6)
        overshoot = np.exp(-np.pi * damping / np.sqrt(1 - damping**2))
        assert command(r=r)["peak"] == pytest.approx(1 + overshoot, rel=2e-3)
