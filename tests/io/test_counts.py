"""Observed counts as people keep them: the time, the numbers, and advice that works."""

import datetime
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, invoke, quiet, warned

from gpusw import GpuswError, estimate, graphs, sir
from gpusw._infer.observed import observed_of
from gpusw.models.base import table_of

COUNTS = DATA / "counts"
needs_counts = pytest.mark.skipif(not COUNTS.is_dir(), reason="GPUSW_DATA has no counts")
CASES = {"columns": {"incidence": "cases"}}
_ = None


@pytest.fixture
def file(tmp_path):
    def write(text):
        (path := tmp_path / "counts.csv").write_text(text.replace(" / ", "\n") + "\n")
        return path

    return write


def observed(data, model=None, **options):
    options = {"columns": None, "lead": 0, "time_format": None, "times": None} | options
    with quiet():
        return observed_of(data, table_of(model or sir.SIR(0)), **options)


def read(data, series=0, **options):
    counts = observed(data, **options).counts[:, series].tolist()
    return [None if np.isnan(count) else count for count in counts]


def fitted(data, **options):
    """A tiny fit, and all that it warned of."""
    options |= {"observed": data, "particles": 20, "simulations": 20, "seed": 1}
    with warned() as said:
        found = estimate.fit(graphs.complete(9), sir.SIR(0), {"infect": (0, 1)}, **options)
    return found, " ".join(said)


def advised(data):
    """The value that the refusal proposes for `columns`, if any."""
    with pytest.raises(GpuswError) as refusal:
        read(data)
    return next(iter(re.findall(r"set columns to '(.*?)'", str(refusal.value))), None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("YEAR,WEEK,incidence / 2024,51,1 / 2024,52,5 / 2025,1,20 / 2025,2,50", [1, 5, 20, 50]),
        ("year,week,incidence / 2015,1,20 / 2014,53,5 / 2014,52,1", [1, 5, 20]),
        ("year,week,incidence / 2020,52,1 / 2021,1,20", [1, _, 20]),
        ("MMWR Year,MMWR Week,incidence / 2024,52,1 / 2025,2,20", [1, _, 20]),
        ("Jahr;KW;incidence / 2025;1;5 / 2024;52;1", [1, 5]),
        ("yr,wk,incidence / 25,W01,5 / 24,W52,1", [1, 5]),
        ("week,day,incidence / 2,1,9 / 1,7,3 / 1,6,1", [1, 3, 9]),
        ("day_of_week,incidence / 6,1 / 7,3 / 1,9", [1, 3, 9]),
        ("year,incidence / 2024,1 / 2024,3 / 2024,9", [1, 3, 9]),
        ("timestamp,incidence / 1704240000,9 / 1704067200,1", [1, _, 9]),
        ("days_in_hospital,infectious / 2,1 / 3,4 / 5,9", [1, 4, 9]),
        ("epiweek,incidence / 202501,5 / 202452,1", [1, 5]),
        ("period,incidence / 2025-W01,5 / 2024-W52,1", [1, 5]),
        ("week,incidence / 51,1 / 52,5 / 1,20 / 2,50", [1, 5, 20, 50]),
        ("year,month,incidence / 2025,2,9 / 2024,Dec,1 / 2024,11,4 / 2025,3,2", [4, 1, _, 9, 2]),
        ("month,incidence / 2025-01,5 / 2024-11,1", [1, _, 5]),
        ("month,incidence / Nov,1 / Dec,5 / Jan,9 / Feb,2", [1, 5, 9, 2]),
        ("year,month,day,incidence / 2024,3,1,9 / 2024,2,28,1", [1, _, 9]),
        ("month,day,incidence / 12,30,1 / 12,31,5 / 1,2,9", [1, 5, _, 9]),
        ("year,day,incidence / 2025,1,9 / 2024,365,1 / 2024,364,4", [4, 1, _, 9]),
        ("year,day,incidence / 2024,1,9 / 2024,2,1 / 2025,3,4", [_, 9, 1, 4]),
        ("reported,incidence / 20240301,9 / 20240228,1", [1, _, 9]),
        ("incidence,Meldedatum / 9,01.03.2024 / 1,28.02.2024", [1, _, 9]),
        ("onset,incidence / 2024-03-01, / 2024-02-28,1", [1, _, _]),
        ("onset,incidence / 2024-03-01 17:00,9 / 2024-02-28 09:30,1", [1, _, 9]),
        ("as of,onset,incidence / 2024-05-05,2024-03-01,9 / 2024-05-05,2024-02-28,1", [1, _, 9]),
        ("onset,day,incidence / 2024-03-01,1,9 / 2024-02-28,28,1", [1, _, 9]),
        ("onset,day,incidence / 2024-03-01,3,9 / 2024-02-28,1,1", [_, 1, _, 9]),
        ("Time (days),incidence / 0,1 / 2,3 / 3,9", [1, _, 3, 9]),
        ("days since first case,incidence / 3,9 / 0,1", [1, _, _, 9]),
        ("cases_per_day,infectious / 3,1 / 1,4 / 7,9", [1, 4, 9]),
        ("hospital_days,infectious / 1,1 / 3,4 / 11,9", [1, 4, 9]),
        ("Unnamed: 0,incidence / 1,1 / 3,4 / 5,9", [1, 4, 9]),
    ],
)
def test_the_time_is_found_in_a_file_and_in_its_frame(file, text, expected):
    assert read(path := file(text)) == expected
    assert read(pd.read_csv(path, sep=";" if ";" in text else ",")) == expected


@pytest.mark.parametrize("first", [30, 32])
def test_a_date_beside_its_parts(file, first):
    days = [datetime.date(2020, 2, 29) + datetime.timedelta(first + i) for i in range(4)]
    rows = [f"{d:%d/%m/%Y},{d.day},{d.month},{d.year},{i}" for i, d in enumerate(days)]
    text = " / ".join(["dateRep,day,month,year,cases", *reversed(rows)])
    assert read(file(text), **CASES) == [0, 1, 2, 3]


def test_frames_with_dates_under_any_name_and_with_leftover_indices():
    days = pd.date_range("2024-03-29", periods=4, tz="Europe/Berlin")[::-1]
    assert read(pd.DataFrame({"date_onset": days, "incidence": [9, 4, 2, 1]})) == [1, 2, 4, 9]
    both = pd.DataFrame({"town": list("xyxyxy"), "incidence": [7, 1, 7, 4, 7, 2]})
    one = both[both.town == "y"]
    assert read(one) == read(one.incidence) == read({"incidence": one.incidence}) == [1, 4, 2]
    assert "rename_axis('step')" in fitted(one)[1]
    assert read(one.rename_axis("step")) == [_, 1, _, 4, _, 2]
    assert read({"incidence": pd.Series([1, 4], [0, 2])}) == [1, _, 4]
    by_week = pd.DataFrame({"year": [2025, 2024], "week": [1, 52], "incidence": [5, 1]})
    assert read(by_week.groupby(["year", "week"]).incidence.sum()) == [1, 5]
    assert read(by_week.to_dict("list")) == [1, 5]
    months = pd.Series([1, 5], pd.period_range("2024-12", periods=2, freq="M"), name="incidence")
    assert read(months) == [1, 5]


def test_a_compartment_named_like_a_time_is_a_series(file):
    model = sir.Compartments({"S + I -> I": 0.3, "I -> T": 0.2})
    assert observed(file("I,T / 1,0 / 4,2 / 3,5"), model).counts.tolist() == [
        [1, 0],
        [4, 2],
        [3, 5],
    ]


def test_dated_series_share_one_calendar():
    days = pd.date_range("2024-03-01", periods=6)
    data = {"incidence": pd.Series([1, 2, 1], days[:3]), "recovered": pd.Series([3, 4], days[4:])}
    assert read(data) == [1, 2, 1, _, _, _]
    assert read(data, series=1) == [_, _, _, _, 3, 4]


NAMES = ["date", "Date", "dateRep", "date_onset", "onset", "day", "time", "Week ending", "Datum"]


@given(
    counts=st.dictionaries(st.integers(1, 60), st.integers(0, 10**6), min_size=1, max_size=12),
    first=st.dates(datetime.date(1971, 1, 1), datetime.date(2060, 1, 1)),
    name=st.sampled_from(NAMES),
    form=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%Y/%m/%d", "%Y%m%d", "parts"]),
    random=st.randoms(use_true_random=False),
)
def test_a_dated_series_reads_the_same_in_any_order_name_and_container(
    counts, first, name, form, random
):
    rows = list(({0: 1, 1: 2} | counts).items())
    expected = [dict(rows).get(step) for step in range(max(counts) + 1)]
    random.shuffle(rows)
    dates = pd.to_datetime([first + datetime.timedelta(step) for step, _ in rows])
    series = pd.Series([count for _, count in rows], dates.rename(name), name="incidence")
    texts = {"day": dates.day, "month": dates.month, "year": dates.year}
    texts = texts if form == "parts" else {name: dates.strftime(form)}
    written = pd.DataFrame({"incidence": series.to_numpy()} | texts)
    forms = [io.StringIO(written.to_csv(index=False)), written, series.reset_index(), series]
    forms += [{"incidence": series}, {"incidence": series.to_dict()}, written.to_dict("list")]
    for data in forms:
        assert read(data) == expected


def test_what_was_assumed_is_in_the_notes_and_the_printout(file):
    daily, said = fitted(file("onset,incidence / 2024-01-02,3 / 2024-01-01,1"))
    assert "'onset': the data begin at 2024-01-01, and a step is a day" in daily.notes[0]
    assert daily.notes[0] in repr(daily) and "a step" not in said
    weekly, said = fitted(
        path := file("date,incidence / 2024-01-01,1 / 2024-01-08,3 / 2024-01-15,2")
    )
    assert "a step is now a week" in said and "a step is now a week" in " ".join(weekly.notes)
    line = f"fit complete:n=9 --observed {path} --prior infect=0:1 --particles 20 --simulations 20"
    assert "a step is a week" in invoke(line).stdout


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("incidence / 1 / 3 / 3 / 8 / 9", "running totals"),
        ("date,incidence / 2024-01-01,1 / 2024-02-01,5 / 2024-03-01,2", "at least 29 steps apart"),
        ("week,incidence / 40,1 / 41,5", "begin at 40"),
        ("x,incidence / 3,1 / 2,5 / 1,2", "set columns to 'time=x'"),
        ("a,b,incidence / 2024-01-01,2024-01-09,1 / 2024-01-02,2024-01-08,5", "'time=b'"),
        ("day,incidence / 0,5 / 1,1.200", "taken as thousands"),
    ],
)
def test_doubts_are_warnings_and_notes(file, text, doubt):
    found, said = fitted(file(text))
    assert doubt in said and doubt in " ".join(found.notes)


def test_the_time_can_be_named(file):
    assert read(file("x,incidence / 3,1 / 2,5 / 1,2"), columns="time=x") == [_, 2, 5, 1]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("0.857 3.143 12.571 20.5", [0.857, 3.143, 12.571, 20.5]),
        ("0,857 3,143 20", [0.857, 3.143, 20]),
        ("3.143 1200", [3.143, 1200]),
        ("5 1.000 1.200", [5, 1000, 1200]),
        ("1.200 2,5", [1200, 2.5]),
        ("1,200 2.5", [1200, 2.5]),
        ("1.200.000 1.200", [1_200_000, 1200]),
    ],
)
def test_a_column_has_one_convention(file, values, expected):
    rows = [f"{day};{value}" for day, value in enumerate(values.split())]
    assert read(file(" / ".join(["day;incidence", *rows]))) == expected
    assert read(pd.DataFrame({"incidence": values.split()})) == expected


def test_advice_on_columns_works_in_python_and_on_the_command_line(file):
    path = file("date,Cases,deaths / 2024-01-01,1,0 / 2024-01-02,3,1")
    assert read(path, columns=advised(path)) == [1, 3]
    line = f"fit complete:n=9 --observed {path} --prior infect=0:1 --particles 20 --simulations 20"
    invoke(line + re.search(r"add( --series '.*')", invoke(line, 2).stderr)[1])
    file("date,incidence / 01/02/2024,1 / 02/02/2024,3")
    flag, form = re.search(r"set (--\S+) to ('.*?')", invoke(line, 2).stderr).groups()
    invoke(f"{line} {flag} {form}")
    unnamed = pd.Series([1, 3], pd.date_range("2024-01-01", periods=2))
    assert read(unnamed, columns=advised(unnamed)) == [1, 3]


@pytest.mark.parametrize(
    "text",
    [
        "date,deaths / 2024-01-01,1 / 2024-01-02,3",
        "date,ill,tested / 2024-01-01,1,9 / 2024-01-02,3,9",
        "id,onset,place / 1,2024-01-01,Aby / 2,2024-01-01,Bro / 3,2024-01-03,Aby",
        "onset,age,place / 2024-01-01,30,Aby / 2024-01-02,41,Bro",
    ],
)
def test_no_column_is_proposed_that_may_not_be_the_cases(file, text):
    assert advised(file(text)) is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("region,1/22/20,1/23/20 / Aby,1,3", "2 dates across the top"),
        (
            "date,status,incidence / 2024-01-01,sure,1 / 2024-01-01,likely,2 / 2024-01-02,sure,3 / "
            "2024-01-02,likely,3",
            "long table .* column 'status'",
        ),
        ("onset,place / 2024-01-01,Aby / 2024-01-01,Bro", "line list"),
        ("date,incidence / 2024-01-01,1 / 2024-01-02,-7", "line 3, at 2024-01-02: incidence is -7"),
        ("year,month,day,incidence / 2023,2,28,1 / 2023,2,30,2", "line 3: '30' is no day"),
        ("year,week,incidence / 2024,52,1 / 2025,1,2 / Total,53,3", "line 4: 'Total' is no year"),
        ("year,week,incidence / 2024,52,1 / 2025,2,2 / 4049,54,3", "do not make dates"),
        ("2024-01-01,1 / 2024-01-02,3", "needs a header"),
    ],
)
def test_refusals_name_the_layout(file, text, cause):
    with pytest.raises(GpuswError, match=cause):
        read(file(text))


def test_a_missing_date_is_blamed_on_its_row():
    days = pd.to_datetime(["2024-01-01", "2024-01-02", None, "2024-01-04"])
    with pytest.raises(GpuswError, match=r"row 3 \(at index 2\) has no time"):
        read(pd.DataFrame({"date": days, "incidence": [1, 2, 3, 4]}))


@needs_counts
def test_real_weekly_files():
    with pytest.raises(GpuswError, match="'ILITOTAL'"):
        read(COUNTS / "ILINet.csv")
    visits = read(COUNTS / "ILINet.csv", columns="incidence=ILITOTAL")
    assert (len(visits), visits[0], visits[-1], None in visits) == (26, 50165, 75523, False)
    deaths = read(path := COUNTS / "MA_deaths.csv", columns=advised(path))
    assert (len(deaths), sum(deaths)) == (24, 8609)


@needs_counts
def test_real_daily_files():
    zika = read(path := COUNTS / "zika_girardot_2015.csv", columns=advised(path))
    assert (len(zika), zika.count(None), sum(filter(None, zika))) == (96, 3, 1936)
    guinea = {"columns": {"incidence": "Cases_Guinea"}}
    totals = read(path := COUNTS / "country_timeseries.csv", **guinea)
    assert (len(totals), totals[0], totals[-1]) == (290, 49, 2776)
    assert "running totals" in fitted(path, **guinea)[1]


@needs_counts
def test_a_real_long_table_by_its_advice():
    with pytest.raises(GpuswError, match=r"frame\[frame\['countriesAndTerritories'\] == "):
        read(COUNTS / "ecdc.csv.gz")
    frame = pd.read_csv(COUNTS / "ecdc.csv.gz")
    one = frame[frame["countriesAndTerritories"] == "New_Zealand"]
    one = one[(100 * one.month + one.day).between(318, 414)]
    cases = read(one, columns=advised(one))
    assert (len(cases), cases[:3]) == (28, [12, 8, 11])
    with pytest.raises(GpuswError, match=r"incidence is -(713|372)"):
        read(frame[frame["countriesAndTerritories"] == "Spain"], **CASES)


@needs_counts
def test_a_real_wide_table_by_its_advice():
    with pytest.raises(GpuswError, match=r"103 dates across the top.*frame.iloc\[0, 4:\]"):
        read(path := COUNTS / "time_series_covid19_confirmed_global.csv")
    frame = pd.read_csv(path)
    ship = frame[frame.Country == "Diamond Princess"].iloc[0, 4:]
    totals = read({"incidence": ship})
    assert (len(totals), totals[-1]) == (103, 712)
    assert "running totals" in fitted({"incidence": ship})[1]
