"""Large maps are read in blocks. Here the blocks are tiny, so that small files have many."""

import numpy as np
import pytest

from bsplan import read_map
from bsplan_extras.io.coordinates.points import first_repeat
from bsplan_extras.io.tables import bulk
from bsplan_extras.io.text import numbers
from bsplan_extras.io.text.decoding import Lines

RX = np.array([(x, y) for y in range(990, 1110, 10) for x in range(990, 1090, 10)], dtype=float)
GAIN = np.round(np.random.default_rng(0).uniform(-120, -60, len(RX)), 2)
BLANK = np.arange(len(RX)) % 7 == 3


def rows(form, blank=None):
    return [
        form.format(i=i, x=x, y=y, v=blank if blank is not None and BLANK[i] else f"{v:.2f}")
        for i, ((x, y), v) in enumerate(zip(RX, GAIN, strict=True))
    ]


def with_commas(lines):
    return [line.translate(str.maketrans(".,", ",.")) for line in lines]


CSV = ["x,y,gain", *rows("{x},{y},{v}")]
GERMAN = with_commas(["x;y;gain", *rows("{x};{y};{v}")])
INSITE = ["# Distance(m) Gain", *rows("{i} {x:.7E} {y} 1.5 0 {v} 12.5")]
REGULAR = {  # the lines, and whether they have blanks
    "plain.csv": (CSV, False),
    "bare.xyz": (rows("  {x}\t{y}   {v}"), False),
    "padded.csv": ([f"{line},," for line in CSV], False),
    "quoted.csv": (["name,y,x,gain", *rows('"a, {i}",{y},"{x}",{v}')], False),
    "scans.csv": ([line + "\n" * (i % 10 == 0) for i, line in enumerate(CSV)], False),
    "blanks.csv": (["x,y,gain", *rows("{x},{y},{v}", "")], True),
    "commas.csv": (GERMAN, False),
    "grouped.csv": (with_commas(["x;y;gain", *rows("{x:,.0f};{y:,.0f};{v}", "#N/A")]), True),
    "insite.p2m": (INSITE, False),
    "winprop.txt": (["BEGIN_DATA", *rows("{x} {y} {v}", "N.C."), "END_DATA"], True),
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    def read(lines, name="a.csv", block_lines=12):
        monkeypatch.setattr(bulk, "BLOCK_LINES", block_lines)
        (tmp_path / name).write_text("\n".join(lines) + "\n", "utf-8")
        return read_map(tmp_path / name, RX, missing="no_path")

    return read


@pytest.mark.parametrize("name", REGULAR)
def test_numpy_reads_all_blocks_but_the_first_and_last(read, monkeypatch, name):
    lines, has_blanks = REGULAR[name]
    n_careful, parse = [], numbers.Parser.parse

    def counted(self, lines, columns):
        n_careful.append(len(lines))
        return parse(self, lines, columns)

    monkeypatch.setattr(numbers.Parser, "parse", counted)
    np.testing.assert_array_equal(read(lines, name), np.where(BLANK & has_blanks, -np.inf, GAIN))
    assert len(n_careful) == 2


def test_irregular_blocks_are_read_too(read):
    lines = ["name,x,y,gain", *rows("a,{x},{y},{v}")]
    for index in range(5, 110, 6):  # wherever blocks end, some end inside a cell
        lines[index] = '"two\nlines"' + lines[index][1:]
    lines[40:40] = ["#,990,990,-1", ",,,", "   "]
    np.testing.assert_array_equal(read(lines), GAIN)


@pytest.mark.parametrize(
    ("lines", "row", "cause"),
    [
        (CSV, "5,5,abc", "'abc' is not a number"),
        (CSV, "5,5,-1_0", "'-1_0' is not a number"),
        (CSV, "5,5,-80,5", "this row has 4 cells"),
        (CSV, ",5,-80", "a coordinate is missing"),
        (CSV, '"5,5,-80', "a quotation mark"),
        (CSV, CSV[30], "the point .* is on line 31 too"),
        (CSV, '5,5,"-80,5"', "'-80,5' has another decimal mark than '990.0' on line 2"),
        (GERMAN, "5;5;-80.5", "'-80.5' has another decimal mark than '990,0' on line 2"),
        (REGULAR["padded.csv"][0], "5,5,-80,5,", "this row has 5 cells"),
        (INSITE, "1 5 5 1.5 0 -80", "this row has 6 cells"),
    ],
)
def test_a_fault_deep_in_a_file_names_its_line(read, lines, row, cause):
    with pytest.raises(ValueError, match=f"line 67: {cause}"):
        read([*lines[:66], row, *lines[66:]], "a.p2m" if lines is INSITE else "a.csv")


def test_damaged_files_read_in_blocks_as_they_do_whole(read):
    rng = np.random.default_rng(0)

    def outcome(*arguments):
        try:
            return read(*arguments).tolist()
        except ValueError:
            return None

    n_read = 0
    for name, (lines, _) in list(REGULAR.items()) * 12:
        content = list("\n".join(lines))
        content[rng.integers(len(content) // 4, len(content))] = rng.choice(list('\n\t ,;."#*-e9_'))
        damaged = ["".join(content)]
        whole = outcome(damaged, name, 1000)
        assert outcome(damaged, name, 12) == whole, damaged
        n_read += whole is not None
    assert 10 < n_read < 110


@pytest.mark.parametrize("seed", range(10))
def test_first_repeat_agrees_with_a_plain_search(seed):
    points = np.random.default_rng(seed).integers(-6, 6, (20, 2 + seed % 2)).astype(float)
    listed = points.tolist()
    pairs = ((listed.index(p), i) for i, p in enumerate(listed) if listed.index(p) < i)
    assert first_repeat(points) == next(pairs, None)


def test_lines_behave_as_a_list():
    expected = ["ä,€", "", "b", ""] * 600
    lines = Lines("\n".join(expected).encode())
    assert list(lines) == expected
    for index in [0, -2, slice(1, 3), slice(5, 5), slice(-3, 10**6), slice(None, 9, 2)]:
        assert lines[index] == expected[index]
