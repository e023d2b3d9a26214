import pytest
from helpers import problem

import riskbo as rb
from riskbo.utils.checks import MAX_FILE_BYTES

CLEAN = "x,w,value\n0.25,0.3,1.5\n0.5,1,-2\n"
ORDINARY = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "code page": "x,w,value,café\n0.25,0.3,1.5,é\n0.5,1,-2,ü\n".encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "title": f"Runs of March\n\n{CLEAN}".encode(),
    "padded title": f"Runs of March,,\n{CLEAN}".encode(),
    "separator line": f"sep=,\n{CLEAN}".encode(),
    "empty rows": CLEAN.replace("\n", "\r\n,,\r\n\r\n").encode(),
    "headers": CLEAN.replace("x,w,value", " X , W,Value ").encode(),
    "extra columns": b',note,value,w,x\n0,"a, b",1.5,0.3,0.25\n1,,-2,1,0.5',
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files_read_as_the_clean_one(name, tmp_path):
    (path := tmp_path / "table.csv").write_bytes(ORDINARY[name])
    optimizer = rb.Optimizer(problem())
    optimizer.tell_table(path)
    assert optimizer.history[["x", "w", "value"]].to_numpy().tolist() == [[0.25, 0.3, 1.5], [0.5, 1, -2]]
    scenarios = rb.Scenarios.from_csv(path, weights="x", columns=["w"])
    assert scenarios.values.tolist() == [[0.3], [1]]
    assert scenarios.weights == pytest.approx([1 / 3, 2 / 3])


@pytest.mark.parametrize(
    "content, message",
    [
        (b"w,p\n1,1\nten,1\n", "Row 3, column 'w'"),
        (b"w,p\n1,1\n,1\n", "Row 3, column 'w'.*empty"),
        (b'w,p\n"1,234",1\n"2,500",1\n', "decimal one or group thousands"),
        (b"w,p\n1,1\n2,5,1\n3,1\n", "Row 3.*3 cells"),
        (b"v,w,p\n1,2 kg,1\n2,3 kg,1\n", "Row 2, column 'w'.*no unit"),
        (b"w,p\n5 kg,1/2h\n2,1\n", "Row 2, column 'p'.*no unit"),
        (b"w,p,p\n1,1,1\n", "twice"),
        (b"1,2\n3,4\n", "no header"),
        (b"w,p\n", "has 0"),
        (b"", "no header"),
        (b"PK\x03\x04\x00\x00 a spreadsheet", "not a text file"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(content, message, tmp_path):
    (path := tmp_path / "table.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        rb.Scenarios.from_csv(path, weights="p")


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "table.csv").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    for read in (rb.Scenarios.from_csv, rb.Optimizer.load):
        with pytest.raises(ValueError, match="250 MB"):
            read(path)


@pytest.mark.parametrize(
    "text", ['w,v\n"1,200.5",1\n"25,000",2', "w;v\n1.200,5;1,5\n25.000;2", "w;v\n1\xa0200,5;1\n25\xa0000;2"]
)
def test_thousands_separators_that_leave_no_doubt(text, tmp_path):
    (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
    assert rb.Scenarios.from_csv(path).values[:, 0].tolist() == [1200.5, 25000]


def test_a_scenario_called_total_is_kept_and_dates_are_labels(tmp_path):
    (path := tmp_path / "table.csv").write_text(
        "outage,day,w\nnone,2020-01-01,0\npart,2020-01-02,1\ntotal,2020-01-03,5"
    )
    assert rb.Scenarios.from_csv(path).values.tolist() == [[0], [1], [5]]


@pytest.mark.parametrize("columns", [None, ["a", "b"]])
@pytest.mark.parametrize(
    "text",
    [
        "year,a,b\ninput,input,output\n2001,1,5\n2002,2,7\n",
        "Place:,golden,\nLat (deg N):,39.7,\nTilt:,20,\n,,\nyear,a,b\n2001,1,5\n2002,2,7\n",
        "Place:,golden,\nTilt:,20,\nyear,a,b\n2001,1,5\n2002,2,7\n",
        "Site A, March, first try\na;b\n1,0;5\n2,0;7\n",
        "site,note,a,b\nA,wet; cold,1,5\nB,dry,2,7\n",
        '"Site ""A"",\nMarch"\n\nday,a,b,"Rain\n(mm)"\nMon,1,5,\nTue,2,7,\n',
        "region,NA,a,b\r\rx,0,1,5\r\ry,0,2,7\r",
        "Group,,Other,\nsite,a,b,cost/day\nA,1,5,1\nB,2,7,1\n",
        "Group,,Other\nb,a,cost/day\n5,1,1\n7,2,1\n",
        "a,b\n\n \n1,5,,\n2,7\n",
        *('a,b,note\n1,5,"ends in' + mark + '"\n' + "2,7,plain\n" * 15_000 for mark in "\t;|"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_only_the_data_are_read(text, columns, tmp_path):
    (path := tmp_path / "days.csv").write_text(text)
    assert rb.Scenarios.from_csv(path, columns=columns).to_frame()[["a", "b"]].to_numpy().tolist() == [
        [1, 5],
        [2, 7],
    ]


@pytest.mark.parametrize(
    "text, loads",
    [
        ("load\n1,5\n2,25\n", [1.5, 2.25]),
        ("load;v\n1,125;1\n2;1\n", [1.125, 2]),
        ("load;v\n1.125;0.5\n2;1\n", [1.125, 2]),
        ("load\tv\n1,125\t0,5\n2\t1\n", [1.125, 2]),
        ("load;v\n1,000,000;1\n2,500;1\n", [2500, 1e6]),
    ],
)
def test_a_column_s_decimal_mark_is_its_own_or_the_file_s(text, loads, tmp_path):
    (path := tmp_path / "table.csv").write_text(text)
    assert rb.Scenarios.from_csv(path).to_frame()["load"].tolist() == loads


@pytest.mark.parametrize("text", ["load;v\n1.125;1\n", "load\tv\n1.125\t0,5\n", "load;v\n1,5;1\n2.5;1\n"])
def test_a_mark_that_the_file_does_not_bear_out_is_refused(text, tmp_path):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match="column 'load'.*decimal one or group thousands"):
        rb.Scenarios.from_csv(path)
