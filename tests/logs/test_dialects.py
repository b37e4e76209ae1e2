import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile

import duckdb
import openpyxl
import pytest

from exchange.errors import InvalidInput
from exchange.logs.counting import count
from exchange.logs.counting.count import count_log
from exchange.logs.options import LogOptions
from tests.support.logs import HEADER, as_csv, cell_counts, report_counts, report_rows

ROWS = report_rows()
CLEAN = as_csv([HEADER, *ROWS])
TOTAL = sum(row[3] for row in ROWS)
RECORDS = [dict(zip(HEADER, [str(row[0]), *row[1:]], strict=True)) for row in ROWS]


def zipped(**members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def workbook(**sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


def with_numbers(marks, money="{}", **dialect):
    swap = str.maketrans(",.", marks)
    rows = [[*row[:3], f"{row[3]:,}".translate(swap), money.format(f"{row[4]:,.2f}".translate(swap))] for row in ROWS]
    return as_csv([HEADER, *rows], **dialect)


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": as_csv([HEADER, *ROWS], delimiter="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "pipes": CLEAN.replace(",", "|"),
    "carets": CLEAN.replace(",", "^"),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 5),
    "no final line end": CLEAN.rstrip(),
    "all quoted with spaces between": as_csv([HEADER, *ROWS], quoting=csv.QUOTE_ALL).replace(",", ", "),
    "trailing delimiters": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "capitals and spaces": CLEAN.upper().replace(",", " , "),
    "thousands commas": with_numbers(",.", "${}"),
    "decimal commas": with_numbers(".,", "{} €", delimiter=";"),
    "thousands spaces": with_numbers("\u202f,", delimiter=";"),
    "swiss thousands": with_numbers("'."),
    "padded titles": "Report,Traffic,,,\nGenerated,2026-04-01,,,\nTime zone,UTC,,,\n,,,,\n" + CLEAN,
    "title with a stray quote": '"Traffic, 27 screens\n\n' + CLEAN,
    "two header rows": "When,Where,,Measures,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "total and notes": CLEAN + f'Total,,,"{TOTAL:,}",1\n\nMade by the ad server: do not edit\n',
    "total first": CLEAN.replace("\n", f"\nGesamt,,,{TOTAL},1\n", 1),
    "subtotals": CLEAN + "2026-03-11,Total,,7,1\n2026-03-11,news Total,,7,1\n",
    "unlabelled total": CLEAN + f",,,{TOTAL},1\n",
    "rows for all countries": CLEAN + as_csv([[*row[:2], "All", *row[3:]] for row in ROWS]),
    "files joined end to end": as_csv([HEADER, *ROWS[:5], HEADER, *ROWS[5:]]),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip of two members": gzip.compress(CLEAN[:99].encode()) + gzip.compress(CLEAN[99:].encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip with litter": zipped(**{"a.csv.gz": gzip.compress(CLEAN.encode()), "__MACOSX/._a": "x", "README.txt": "x"}),
    "zip of two": zipped(a=as_csv([HEADER, *ROWS[:8]]), b=as_csv([HEADER, *ROWS[8:]])),
    "json lines": "".join(json.dumps(record) + "\n\n" for record in RECORDS),
    "json lines with keys in two cases": "\n".join(map(json.dumps, RECORDS)).replace("site", "Site", 3),
    "json array": json.dumps(RECORDS, indent=1),
    "json envelope": json.dumps({"status": "ok", "rows": RECORDS}),
    "xlsx": workbook(about=[["Made for you"], ["Owner", "Kim"]], data=[["Traffic"], [], HEADER, *ROWS]),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_every_dialect_counts_as_the_clean_file(read, name):
    counted = read(SAME_AS_CLEAN[name])
    assert cell_counts(counted.cells) == report_counts(ROWS)
    assert (counted.summary.rows, counted.summary.rejected_rows) == (len(ROWS), 0)
    assert counted.summary.revenue == pytest.approx(sum(row[4] for row in ROWS), abs=1e-6)


@pytest.mark.parametrize(
    "name", ["clean", "windows-1252", "utf-16 with tabs", "old mac line ends", "padded titles", "subtotals", "gzip"]
)
def test_a_scan_that_starts_before_the_check_ends_changes_nothing(read, monkeypatch, name):
    expected = read(SAME_AS_CLEAN[name]).summary
    monkeypatch.setattr(count, "_HEAD_START_BYTES", 0)
    assert read(SAME_AS_CLEAN[name]).summary == expected


def test_parquet_keeps_its_types_structs_and_lists(read, tmp_path):
    duckdb.execute(
        f"""COPY (SELECT TIMESTAMPTZ '2026-03-01 23:30:00+00' + to_hours(i) AS ts, 349.0::DOUBLE AS site,
            {{'country': 'NA'}} AS geo, ['a', 'b'][1:i + 1] AS kinds, 2.5::DECIMAL(4, 2) AS cpm,
            TIMESTAMP_NS '2020-01-01' AS signup, i - 1 AS imps FROM range(4) t(i)) TO '{tmp_path}/p' (FORMAT parquet)"""
    )
    summary = read((tmp_path / "p").read_bytes(), time_zone="America/Detroit", max_rejected_share=0.5).summary
    assert summary.attributes == {
        "geo.country": {"na": 3},
        "kinds:a": {"true": 3},
        "kinds:b": {"true": 3},
        "site": {"349": 3},
    }
    assert (str(summary.last_day), summary.mean_cpm) == ("2026-03-01", 2.5)
    assert [(row.line, row.value) for row in summary.rejected] == [(1, "-1")]


def test_a_file_name_is_never_a_pattern(tmp_path):
    folder = tmp_path / "site=other"
    folder.mkdir()
    for name in ("a[1]*'.csv.gz", "a1'.csv.gz"):
        (folder / name).write_text(CLEAN if "*" in name else CLEAN * 2)
    assert cell_counts(count_log(folder / "a[1]*'.csv.gz", LogOptions()).cells) == report_counts(ROWS)


def test_another_code_page_is_asked_for_and_not_guessed(read):
    text = CLEAN.replace("café", "новости")
    with pytest.raises(InvalidInput, match="`encoding`"):
        read(text.encode("cp1251"))
    for saved_as in ("cp1251", "utf-8"):
        assert "новости" in read(text.encode(saved_as), encoding="cp1251").summary.attributes["site"]


def test_a_code_page_is_noticed_at_the_end_of_a_long_file(read):
    counted = read(b"site,country\n" + b"news,us\n" * 200_000 + "café,fr\n".encode("cp1252"))
    assert counted.summary.attributes["site"] == {"news": 200_000, "café": 1}


@pytest.mark.parametrize(
    ("counts", "options", "total"),
    [
        (["1.234", "950"], {}, 2184),
        (["1.000", "950"], {}, 1950),
        (["1,234", "12,000"], {}, 13_234),
        (["12.0", "3.0"], {}, 15),
        (["12.000", "3.000"], {"decimal_mark": "point"}, 15),
        (["12.000", "3.000"], {"decimal_mark": "comma"}, 15_000),
        (["1,23,456", "1e3", "-", "１２"], {}, 124_468),
    ],
)
def test_counts_are_whole_numbers_however_they_are_marked(read, counts, options, total):
    rows = [["site", "impressions"], *(["news", written] for written in counts)]
    assert read(as_csv(rows), **options).summary.impressions == total


@pytest.mark.parametrize("text", ["site,impressions\na,12.000\n", "site;cpm\na;1,234\n", "site;cpm\na;1.234\n"])
def test_a_mark_that_could_be_either_is_asked_about(read, text):
    with pytest.raises(InvalidInput, match="`decimal_mark`"):
        read(text)


def test_a_file_with_no_header_asks_for_one_and_loses_no_row(read):
    with pytest.raises(InvalidInput, match="`header`"):
        read(as_csv(ROWS))
    for text in (as_csv(ROWS), CLEAN):
        assert cell_counts(read(text, header=",".join(HEADER)).cells) == report_counts(ROWS)
    assert read("news,mi\nsport,oh\nnews,oh\n", header="site,state").summary.impressions == 3


def test_two_sheets_of_data_are_asked_about(read):
    data = workbook(march=[HEADER, *ROWS], april=[HEADER, ROWS[0]])
    with pytest.raises(InvalidInput, match=r"'march' or 'april'.*`sheet`"):
        read(data)
    assert read(data, sheet="April").summary.rows == 1


def test_one_far_cell_in_a_workbook_is_refused_before_it_is_loaded(read):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["SF1048576"] = "x"
    book.save(data)
    with pytest.raises(InvalidInput, match="the limit is 10,000,000"):
        read(data.getvalue())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (bytes(range(256)) * 9, "not a log"),
        (b"<!DOCTYPE html><p>Sign in", "web page"),
        (b"Dear reader\nthis is a letter\n", "`header`"),
        (gzip.compress(CLEAN.encode())[:-20], "cut short"),
        (zipped(a=CLEAN)[:-30], "cut short"),
        (b"PAR1\x15\x00 and no more", "damaged"),
        (json.dumps(RECORDS)[:-9].encode(), "cut short"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (zipped(a=CLEAN, b="1,2\n3,4\n"), "^b: no row names"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_a_log_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(content)
