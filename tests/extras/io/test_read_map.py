"""`read_map` against a formula that the files here are written from."""

import codecs
import io
import re

import numpy as np
import pytest

from bsplan import read_map
from bsplan_extras.io.text import decoding as text

TX = np.array([1033.0, 47.0, 21.5])
X, Y = 990.5 + 20 * np.arange(6), 10.0 + 20 * np.arange(4)
RX = np.array([(x, y) for y in Y for x in X])


def distance_m(points):
    return np.hypot(np.linalg.norm(points[:, :2] - TX[:2], axis=1), 20)


def gain(points):
    return np.round(-40 - 35 * np.log10(distance_m(points)), 2)


GAIN = gain(RX)


def at_height(z_m, points=RX):
    return np.column_stack([points, np.full(len(points), z_m)])


def table(values=GAIN, header="x,y,gain", points=RX):
    rows = (",".join(map(repr, row)) for row in np.column_stack([points, values]).tolist())
    return "\n".join([header, *rows]) + "\n"


def p2m(values, heading="Power (dBm) Phase (deg)", distances=None):
    distances = distance_m(RX) if distances is None else distances
    rows = (
        f"{i + 1} {x:.7E} {y} 1.5 {d:.6g} {v:.2f} -12.5"
        for i, ((x, y), d, v) in enumerate(zip(RX, distances, values, strict=True))
    )
    return "\r\n".join(["#Rx", f"# X(m), Y(m), Z(m), Distance(m), {heading}", *rows, ""])


def winprop(values, power="40.000 dBm Output", skip=()):
    rows = [f"{RX[i, 0]} {RX[i, 1]} {values[i]}" for i in np.lexsort(RX.T[::-1]) if i not in skip]
    header = (
        f"ANTENNA 1\tLOCATION\t1033.000 47.000 21.500\nANTENNA 1\tPOWER\t{power}\n"
        "LOWER_LEFT\t980.5 0.0\nUPPER_RIGHT\t1100.5 80.0\nHEIGHT\t1.500\nRESOLUTION\t20.0\n"
    )
    return "\n".join([header, "BEGIN_DATA", *rows, "END_DATA"])


def npy(values):
    buffer = io.BytesIO()
    np.save(buffer, values)
    return buffer.getvalue()


def changed(values, index, value):
    values = values.copy()
    values[index] = value
    return values


@pytest.fixture
def read(tmp_path):
    def read(content, name="map.csv", receivers=RX, **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_map(path, receivers, **options)

    return read


def same(found, expected=GAIN):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]


@pytest.mark.parametrize("seed", range(100))
def test_any_way_of_saving_a_table_gives_the_same_map(read, seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    separator, mark = pick(
        (",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (", ", ".")
    )
    spelling = pick("{:.2f}", "{:,.2f}", "{:.6E}", "{:+.4f}")

    def spell(value):
        cell = spelling.format(value)
        cell = cell.translate(str.maketrans(".,", ",.")) if mark == "," else cell
        return f'"{cell}"' if separator[0] in cell else cell

    columns = [
        [pick("x", " X ", "X (m)", "x_m", "Easting"), *map(spell, RX[:, 0])],
        [pick("y", "Y", "y [m]", "Northing"), *map(spell, RX[:, 1])],
        [pick("gain", "Path Gain (dB)", "PathGain", "value"), *map(spell, GAIN)],
        ["Straße", *["Königsweg"] * len(RX)],
        ["SINR (dB)", *map(spell, rng.random(len(RX)))],
    ]
    columns = [columns[i] for i in rng.permutation(pick(3, 4, 5))]
    header, *rows = (
        separator.join(row) + pick("", separator) for row in zip(*columns, strict=True)
    )
    rows = list(rng.permutation([*rows, "", separator * 2, "# a remark"]))
    end = pick("\n", "\r\n", "\r")
    content = end.join([*pick([], ["Prädiktion, 3.5 GHz", ""]), header, *rows]) + pick("", end)
    order = rng.permutation(len(RX))
    same(read(content.encode(pick(*ENCODINGS)), receivers=RX[order]), GAIN[order])


@pytest.mark.parametrize(
    "content",
    [
        table(header=""),
        table(header="# x (m) y (m) gain (dB)").replace(",", "   "),
        table(header="", points=at_height(1.5)).replace(",", " "),
        table(header="x,y,gain\nm,m,dB"),
        table().replace("-", "−"),
        table(header="x,y,tx power (dBm),gain", points=at_height(30)),
    ],
)
def test_other_layouts(read, content):
    same(read(content))


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (-GAIN, {"quantity": "loss_db"}),
        (10 ** (GAIN / 10), {"quantity": "gain_linear"}),
        (GAIN + 43, {"quantity": "power_dbm", "tx_power_dbm": 43}),
    ],
)
def test_each_quantity_becomes_gain(read, values, options):
    same(read(table(values, "x,y,value"), **options))
    same(read(npy(values), "map.npy", **options))


def test_no_path(read):
    expected = changed(GAIN, 3, -np.inf)
    same(read(table(expected)), expected)
    same(read(table(10 ** (expected / 10)), quantity="gain_linear"), expected)
    same(read(table(changed(GAIN, 3, np.nan)).replace("nan", ""), missing="no_path"), expected)
    without = table(np.delete(GAIN, 3), points=np.delete(RX, 3, axis=0))
    same(read(without, missing="no_path"), expected)


def test_insite(read):
    expected = changed(GAIN, 3, -np.inf)
    power = p2m(changed(GAIN + 30, 3, -250))
    same(
        read(power, "a.power.p2m", quantity="power_dbm", tx_power_dbm=30, transmitter=TX), expected
    )
    loss = p2m(changed(-GAIN, 3, 250), "Path Loss (dB)")
    same(read(loss, "a.pl.p2m", quantity="loss_db"), expected)


def test_insite_distances_along_a_route_name_no_transmitter(read):
    along = np.cumsum(np.linalg.norm(np.diff(RX, axis=0, prepend=[[0, 0]]), axis=1))
    same(read(p2m(GAIN, "Path Gain (dB)", along), "a.pg.p2m", transmitter=TX))


@pytest.mark.parametrize("power", ["40.000 dBm Output", "10.000 W EIRP"])
def test_winprop_gives_its_own_power_and_leaves_out_cells(read, power):
    content = winprop(changed((GAIN + 40).astype(object), 5, "N.C."), power, skip=[7])
    found = read(content, "a.txt", at_height(1.5), quantity="power_dbm", transmitter=TX)
    same(found, changed(GAIN, [5, 7], -np.inf))


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", ["insite", "winprop", "array"])
def test_any_map_comes_back_from_each_simulator_format(read, kind, seed):
    rng = np.random.default_rng(seed)
    power = rng.uniform(-140, -20, len(RX)).round(2)
    lost, order = rng.random(len(RX)) < 0.2, rng.permutation(len(RX))[: rng.integers(12, 25)]
    options = {"quantity": "power_dbm", "tx_power_dbm": 40}
    if kind == "array":
        shape, dtype = [(24,), (4, 6), (1, 4, 6)][seed % 3], rng.choice(["<f8", ">f8", "f4"])
        values = np.where(lost, -np.inf, power).astype(dtype).reshape(shape)
        found = read(npy(np.asarray(values, order="CF"[seed % 2])), "a.npy", **options)[order]
    else:
        if kind == "insite":
            content, name = p2m(np.where(lost, -250, power)), "a.power.t001_01.r002.p2m"
        else:
            skip = np.flatnonzero(lost)[::2]
            content, name = winprop(np.where(lost, "N.C.", power.astype(str)), skip=skip), "a.txt"
        content = re.sub(r"\r?\n", rng.choice(["\n", "\r\n", " \n\n"]), content)
        content = re.sub(r"\.(?=\d)", rng.choice([".", ","]), content)
        found = read(content.encode(rng.choice(ENCODINGS)), name, RX[order], **options)
    np.testing.assert_allclose(found, np.where(lost, -np.inf, power - 40)[order], atol=1e-5)


def test_an_array_is_placed_by_coordinates_on_a_grid(read):
    order = np.random.default_rng(0).permutation(len(RX))
    image = np.array([[gain(np.array([[x, y]]))[0] for x in X] for y in Y])
    same(read(npy(image), "a.npy", RX[order]), GAIN[order])


def test_heights(read):
    floors = np.vstack([at_height(1.5), at_height(10)])
    content = table(np.concatenate([GAIN, GAIN + 5]), "x,y,z,gain", floors)
    same(read(content, receivers=at_height(10)), GAIN + 5)
    same(read(table(header="x,y,z,gain", points=at_height(RX[:, 0] / 100))))  # a hillside
    same(read(table(), receivers=at_height(1.5)))
    with pytest.raises(ValueError, match=r"line 26: the map has several heights"):
        read(content)
    with pytest.raises(ValueError, match="Only the height differs"):
        read(content, receivers=at_height(5))
    with pytest.raises(ValueError, match="the map has no z"):
        read(table(), receivers=floors)
    with pytest.raises(ValueError, match="Only the height differs"):
        read(winprop(GAIN), receivers=at_height(5))


def test_rounded_utm_coordinates_match_and_a_shifted_grid_needs_a_tolerance(read):
    utm = RX + np.array([691_000.123, 5_334_000.456])
    same(read(table(points=utm.round(1)), receivers=utm))
    with pytest.raises(ValueError, match="raise tolerance_m"):
        read(table(points=utm + 3), receivers=utm)
    same(read(table(points=utm + 3), receivers=utm, tolerance_m=5))


def test_column_chooses_between_maps(read):
    content = table(np.column_stack([GAIN - 9, GAIN]), "x,y,Gain A,Gain B")
    same(read(content, column="gain b"))
    with pytest.raises(ValueError, match="Set column to one of 'Gain A', 'Gain B'"):
        read(content)


POWER = {"quantity": "power_dbm", "tx_power_dbm": 30}
REFUSED = [
    (table(-GAIN), {}, r'line \d+: .*quantity="loss_db"'),
    (table(), {"quantity": "loss_db"}, r'line \d+: .*quantity="gain_db"'),
    (table(10 ** (GAIN / 10)), {}, r'line \d+: .*quantity="gain_linear"'),
    (table(10 ** (GAIN / 10)), {"quantity": "loss_db"}, "look linear"),
    (table(), {"quantity": "gain_linear"}, "line 2: .*negative"),
    (table(-GAIN), {"quantity": "gain_linear"}, "most of the map is above 0 dB"),
    (table(changed(GAIN, [4, 9], 0)), {}, "line 6: .*filler"),
    (table(changed(-GAIN, 4, -9999)), {"quantity": "loss_db"}, "line 6: .*no data"),
    (table(changed(GAIN, 4, np.inf)), {}, "line 6: .*no path gives"),
    (table(changed(GAIN, 4, np.nan)), {}, "line 6: .*blank or NaN"),
    (table(header="x,y,RSRP (dBm)"), {}, "labelled 'RSRP"),
    (table(header="x,y,gain\nm,m,dBm"), {}, "labelled 'gain dBm'"),
    (table(header="x,y,SINR"), {}, "labelled 'SINR'"),
    (table(), POWER, "labelled 'gain'"),
    (table(header="x,y,dBm"), {"quantity": "power_dbm"}, "Set tx_power_dbm"),
    (table(header="lon,lat,gain"), {}, "line 1: .*latitudes"),
    (table(points=RX / 1e5 + [11.5, 48.1]), {}, "look like latitudes"),
    (table(header="x (km),y (km),gain"), {}, "line 1: .*not in metres"),
    (table(header="a,b,gain"), {}, "line 1: no header names"),
    (table(header="x,X,y,gain", points=at_height(1)), {}, "line 1: .*each be the x"),
    (table(header="", points=at_height(GAIN)), {}, "4 columns and no header"),
    (table(points=RX[:, ::-1]), {}, "does not cover 24 of the 24"),
    (table(GAIN[:-2], points=RX[:-2]), {}, "does not cover 2 of the 24.*cut short"),
    (table() + "990.5,30,-70\n", {}, r"line 26: the point \(990.5, 30\) is on line 8"),
    (table().replace("\n990.5,30.0", "\n#REF!,30.0"), {}, "line 8: '#REF!' is not a number"),
    (table().replace("\n990.5,30.0", '\n"990.5,30.0'), {}, "line 8: a quotation mark"),
    (table().replace(".", ","), {}, "line 2: this row has 6 cells"),
    (table().replace(",", ";").replace("990.5;30", "990,5;30"), {}, "line 8: .*decimal mark"),
    (table().encode() + bytes(9), {}, "line 26: .*damaged"),
    (codecs.BOM_UTF16_LE + table().encode("utf-16-le")[:-1], {}, "line 25: .*cut short"),
    (b"PK\x03\x04", {}, "workbook"),
    ("", {}, "empty"),
    ("x,y,gain\n", {}, "no rows"),
    (p2m(GAIN), {"name": "a.power.p2m"}, r"labelled 'Power \(dBm\)'"),
    (p2m(GAIN, ""), {"name": "a.power.t001.p2m"}, r"labelled '\.power\.'"),
    (p2m(GAIN)[:-9], {"name": "a.p2m", **POWER}, "line 26: this row has 6 cells"),
    (p2m(GAIN), {"name": "a.p2m", "transmitter": (1040, 47), **POWER}, r"at \(1033, 47\), not"),
    (winprop(GAIN), {"transmitter": (1040, 47)}, r"at \(1033, 47\), not"),
    (winprop(GAIN), POWER, "header gives a transmit power of 40"),
    (winprop(GAIN)[:-9], {}, "stops before END_DATA"),
    (winprop(GAIN).replace("END", "990.5 10.0 -70\nEND"), {}, "one time step"),
    (winprop(GAIN), {"receivers": np.vstack([RX, [1110.5, 10]])}, "does not cover 1 of"),
    (winprop(GAIN), {"receivers": np.vstack([RX, [1000, 20]])}, "does not cover 1 of"),
    (npy(GAIN.reshape(4, 6).T), {"name": "a.npy"}, r"\(4, 6\) as \(y, x\)"),
    (npy(GAIN)[:-8], {"name": "a.npy"}, "cut short"),
    (npy(GAIN.astype(object)), {"name": "a.npy"}, "no plain array"),
    (npy(GAIN.astype(complex)), {"name": "a.npy"}, "complex"),
]


@pytest.mark.parametrize(("content", "options", "cause"), REFUSED, ids=[r[2] for r in REFUSED])
def test_what_is_ambiguous_is_refused_with_its_file_and_cause(read, content, options, cause):
    with pytest.raises(ValueError, match=f"{re.escape(options.get('name', 'map.csv'))}.*{cause}"):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (table(), {}),
        (table(-GAIN), {"quantity": "loss_db"}),
        (table(10 ** (GAIN / 10)), {"quantity": "gain_linear"}),
        (p2m(GAIN + 30), {"name": "a.p2m", **POWER}),
        (winprop(GAIN), {}),
    ],
    ids=["gain", "loss", "linear", "insite", "winprop"],
)
def test_a_file_cut_anywhere_is_refused_or_loses_only_decimals(read, content, options):
    refused = 0
    for end in [*range(1, len(content), 41), *range(len(content) - 40, len(content))]:
        try:
            found = read(content[:end], **options)
        except ValueError:
            refused += 1
        else:
            np.testing.assert_allclose(found, GAIN, rtol=0, atol=1)
    assert refused > 30


def test_damaged_bytes_raise_nothing_but_value_errors(read):
    rng = np.random.default_rng(0)
    files = {"a.csv": table(), "a.p2m": p2m(GAIN, "Gain"), "a.txt": winprop(GAIN)}
    for name, content in [*((n, c.encode()) for n, c in files.items()), ("a.npy", npy(GAIN))] * 60:
        damaged = bytearray(content)
        for index in rng.integers(len(damaged) // rng.choice([1, 4]), size=2):
            damaged[index] = rng.choice(list(b'\n\t ,;."#-e9\xff'))
        try:
            assert read(bytes(damaged), name).shape == (len(RX),)
        except ValueError as error:
            assert name in str(error)


def test_size_limits(read, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 10**6)
    with pytest.raises(ValueError, match="251 MB, and the limit is 250 MB"):
        read_map(tmp_path / "huge.csv", RX)
    with pytest.raises(ValueError, match="limit is 5,000,000 lines"):
        read(table() + "\n" * text.MAX_LINES)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"quantity": "gain_dB"}, "Did you mean 'gain_db'"),
        ({"tx_power_dbm": 30}, "no effect"),
        ({"tolerance_m": -1}, "at least 0"),
        ({"missing": True}, "Unknown missing"),
    ],
)
def test_bad_options(read, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(table(), **options)


def test_the_classes_of_release_0_2_keep_their_names_and_arguments(tmp_path):
    from bsplan_extras.files.sources import Request, Source, read_source
    from bsplan_extras.geo.features import Layer

    (path := tmp_path / "a.csv").write_text("x,y,gain\n1,2,-80\n")
    source = read_source(path, Request(np.array([[1.0, 2.0]]), "gain_db", None, 0.5, "error", None))
    assert isinstance(source, Source) and source.values.tolist() == [-80]
    assert "not followed" in str(Layer(path, [], "line", True).nothing_of("points", ""))
