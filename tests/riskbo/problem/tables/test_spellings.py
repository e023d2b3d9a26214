"""A table that is saved or typed in another way reads as the clean one, or is refused by name."""

import pytest

import riskbo as rb


def read(tmp_path, text, **options):
    (tmp_path / "table.csv").write_text(text)
    return rb.Scenarios.from_csv(tmp_path / "table.csv", **options).to_frame().to_dict("list")


@pytest.mark.parametrize(
    "low, high",
    [
        ("-$10.50", "$3"),
        ("(10.50)", "3"),
        ("($10.50)", "$3"),
        ("-₹10.5", "₹3"),
        ("USD -10.5", "USD 3"),
        ("10.5-", "3"),
    ],
)
def test_money_and_accountants_negatives(tmp_path, low, high):
    assert read(tmp_path, f"price,load\n{low},1\n{high},2\n") == {"price": [-10.5, 3], "load": [1, 2]}


@pytest.mark.parametrize(
    "first, second", [("02.01.2024", "03.01.2024"), ("02-Jan", "03-Jan"), ("2 Jan", "3 Jan")]
)
def test_dates_are_left_out(tmp_path, first, second):
    assert read(tmp_path, f"date,load\n{first},1\n{second},2\n") == {"load": [1, 2]}


def test_headers_that_are_numbers(tmp_path):
    text = "Date,7203,6758\n2024-01-04,0.1,0.3\n2024-01-05,0.2,0.4\n"
    assert read(tmp_path, text) == {"7203": [0.1, 0.2], "6758": [0.3, 0.4]}


@pytest.mark.parametrize("units", ["kW,°C", "(kW),(degC)", "m/s,", "MPa,s"])
def test_a_row_of_units(tmp_path, units):
    assert read(tmp_path, f"Site A\n\nload,heat\n{units}\n1,3\n2,4\n") == {"load": [1, 2], "heat": [3, 4]}


def test_dates_as_serials_are_named(tmp_path):
    with pytest.warns(UserWarning, match="'date'.*columns="):
        read(tmp_path, "date,load\n45293,1\n45294,2\n")


def test_two_currencies_are_refused(tmp_path):
    with pytest.raises(ValueError, match="'price'.*mixes"):
        read(tmp_path, "price,load\n$1,1\n€2,2\n")


def test_labels_from_a_file(tmp_path):
    text = "seed,site,code,load\n17,north,007,1\n4,south,010,2\n"
    found = read(tmp_path, text, labels=["seed", "site", "code"])
    assert found == {"seed": [4, 17], "site": ["south", "north"], "code": ["010", "007"], "load": [2, 1]}
