"""Fillers, labels, stated powers, several files, and advice that works when it is followed."""

import numpy as np
import pytest

from bsplan import read_map
from bsplan_extras.io.tables.table import NoHeader

RX = np.array([(x, y) for y in (5, 15, 25, 35) for x in (5, 15, 25, 35, 45)], dtype=float)
GAIN = -70 - RX[:, 0] / 4 - RX[:, 1] / 2
AS = {"gain_db": GAIN, "loss_db": -GAIN, "gain_linear": 10 ** (GAIN / 10), "power_dbm": GAIN + 43}


@pytest.fixture
def write(tmp_path):
    def write(values, header="x,y,value", name="map.csv", points=RX, end=""):
        rows = np.column_stack([points, values]).tolist()
        separator = "," if "," in header.rpartition("\n")[2] else " "
        lines = [header, *(separator.join(map(repr, row)) for row in rows), end]
        (tmp_path / name).write_text("\n".join(lines), "utf-8")
        return tmp_path / name

    return write


def read(path, quantity="gain_db", receivers=RX, **options):
    if quantity == "power_dbm":
        options.setdefault("tx_power_dbm", 43)
    return read_map(path, receivers, quantity, **options)


def same(found, expected=GAIN):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def with_last(values, value, count=1):
    return np.append(values[:-count], [value] * count)


@pytest.mark.parametrize("quantity", AS)
@pytest.mark.parametrize("filler", [-9999, 9999, -999, -32768, 65535, -3.4028235e38, 1.7e308])
def test_a_filler_is_no_path_or_is_refused(write, quantity, filler):
    path = write(with_last(AS[quantity], filler))
    path.write_text(path.read_text().rstrip())  # nor is it mistaken for a number cut short
    same(read(path, quantity, missing="no_path"), with_last(GAIN, -np.inf))
    with pytest.raises(ValueError, match=r'line 21: .* is a filler .*missing="no_path"'):
        read(path, quantity)


@pytest.mark.parametrize(
    ("quantity", "value"),
    [("gain_db", -250), ("loss_db", 312.5), ("gain_linear", 1e-30), ("power_dbm", -250)],
)
def test_a_gain_of_minus_250_db_or_less_is_no_path(write, quantity, value):
    same(read(write(with_last(AS[quantity], value)), quantity), with_last(GAIN, -np.inf))


def test_a_station_that_reaches_nobody(write):
    with pytest.raises(ValueError, match="write -9999 everywhere"):
        read(write(GAIN * np.nan), missing="no_path")
    assert (read(write(np.full(20, -9999)), missing="no_path") == -np.inf).all()
    assert (read(write(GAIN - 200)) == -np.inf).all()


@pytest.mark.parametrize("scale", [10, 100])
def test_scaled_integers_are_not_taken_for_fillers(write, scale):
    with pytest.raises(ValueError, match="hundredths of a dB"):
        read(write(np.round(-GAIN * scale)), "loss_db", missing="no_path")
    with pytest.raises(ValueError, match="linear losses"):
        read(write(10 ** (-GAIN / 10)), "loss_db", missing="no_path")


def test_zeros_among_received_powers_are_fillers_unless_others_come_near(write):
    with pytest.raises(ValueError, match=r"2 values are exactly 0.*filler"):
        read(write(with_last(GAIN + 43, 0, 2)), "power_dbm")
    strong = with_last(GAIN + 72, 0, 2)
    same(read(write(strong), "power_dbm"), strong - 43)


@pytest.mark.parametrize("quantity", ["gain_db", "loss_db"])
def test_minus_one_is_a_filler_unless_others_come_near(write, quantity):
    with pytest.raises(ValueError, match=r"line 21: -1 .*filler"):
        read(write(with_last(AS[quantity], -1)), quantity, missing="no_path")
    sign = 1 if quantity == "gain_db" else -1
    values = with_last(AS[quantity] + 60 * sign, -1)
    same(read(write(values), quantity), values * sign)


def test_reporting_codes_are_not_dbm(write):
    with pytest.raises(ValueError, match="reporting codes"):
        read(write(np.round(GAIN + 110), "x,y,RxLev"), "power_dbm")
    same(read(write(np.round(GAIN), "x,y,RxLev"), "power_dbm"), np.round(GAIN) - 43)


LABELS = {  # a heading, the lines above it and a file's name
    "power": [
        *((h, "", "a") for h in ["Power (dBm)", "RxLev", "RxPower", "Signal strength", "RSSI"]),
        *(("value", t, "a") for t in ["Received power at 3.5 GHz", "# unit: dBm", "Power [dBm]"]),
        *(("value", "", n) for n in ["Gain Hill Power", "rx_power_a", "a_dbm", "power_tx1"]),
        *(("value", "", n) for n in ["rssi2", "rx_power_43dBm", "a Power 2", "a_power_3500MHz"]),
        *((h, "", "a") for h in ["Level dBmW", "Level dB(mW)", "Received level"]),
        *(("value", "", n) for n in ["power_map_a", "Power_SiteA"]),
        ("value", "", "power_sim001_tx01_abcdef"),
        ("Power", "Path loss model: 3GPP UMa", "path_loss_study"),
    ],
    "gain": [
        *((h, "", "a") for h in ["Power gain (dB)", "Gain sec 2 at 30 deg", "Long range gain"]),
        ("Path gain", "", "rsrp_and_gain"),
        ("value", "Path gain map", "power"),
        *(("value", "", n) for n in ["Power Station Path Loss", "gain_a", "a_gain_43dBm"]),
    ],
    None: [
        *(
            ("value", t, "a")
            for t in ["Tx power: 43 dBm", "Noise power (dBm)", "Model: free space"]
        ),
        *(("field_3", "", n) for n in ["power_plant", "field_test", "a_43_dBm", "full power"]),
        ("value", "Path loss exponent 3.5", "high_gain"),
    ],
    "other": [
        *((h, "", "a") for h in ["E (dBµV/m)", "Field strength", "Delay (ns)", "Power (W)"]),
        *((h, "", "a") for h in ["FreeSpacePathLoss(dB)", "Excess path loss", "Tx power (dBm)"]),
        *(("value", "", n) for n in ["a Field Strength", "a Delay Spread", "sinr_a", "free-space"]),
        *((h, "", "a") for h in ["Level dB(µV/m)", "Power (dBm/Hz)", "S (dBW/m²)", "t (ns)"]),
        ("value", "Field strength [dBuV/m]", "a"),
        ("loss", "", "a_fspl"),
    ],
}


@pytest.mark.parametrize(
    ("kind", "heading", "title", "name"), [(k, *c) for k, cases in LABELS.items() for c in cases]
)
def test_what_a_file_says_is_checked_against_the_quantity(write, kind, heading, title, name):
    for quantity in ("gain_db", "power_dbm"):
        path = write(AS[quantity], f"{title}\nx,y,{heading}", f"{name}.csv")
        for column in (None, heading):
            if kind is None or quantity.startswith(kind):
                same(read(path, quantity, column=column))
            else:
                with pytest.raises(ValueError, match=f"but quantity is '{quantity}'"):
                    read(path, quantity, column=column)


def test_names_count_in_every_format(write, tmp_path):
    np.save(tmp_path / "rsrp.npy", GAIN)
    winprop = write(GAIN, "BEGIN_DATA", "Roof Power.txt", end="END_DATA")
    columns = np.column_stack([np.arange(20), RX, np.ones(20), np.zeros(20)])
    insite = write(-GAIN, "# Distance(m) PathLoss(dB)", "a.fspl.t001_01.r002.p2m", columns)
    for path, cause in [(tmp_path / "rsrp.npy", "named"), (winprop, "named"), (insite, "ignores")]:
        with pytest.raises(ValueError, match=cause):
            read(path)


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("x,y,Power dB(W)", "a"),
        ("x,y,Power (dBW)", "a"),
        ("x,y,power\nm,m,dBW", "a"),
        ("x,y,power", "a_dBW"),
    ],
)
def test_dbw_is_converted(write, header, name):
    same(read(write(GAIN + 13, header, f"{name}.csv"), "power_dbm"))


@pytest.mark.parametrize(
    "line",
    [
        "ANTENNA 1\tPOWER\t40.000 dBm Output",
        "# Transmit power: 10 W",
        "tx_power_dbm = 40",
        '"Tx power (dBW)",10',
        "3.5 GHz, TxPower=10000mW",
        "Transmitter power;40,0;dBm",
    ],
)
def test_a_header_states_the_transmit_power(write, line):
    path = write(GAIN + 40, f"{line}\nx,y,Power [dBm]")
    same(read(path, "power_dbm", tx_power_dbm=None))
    with pytest.raises(ValueError, match=r"transmit power of 40\.00 dBm"):
        read(path, "power_dbm")


@pytest.mark.parametrize(
    "above",
    [
        "Tx power: 40",
        "Tx power: 9 dBm/MHz",
        "Tx power: 1,000 mW",
        "Tx power (mW): 20 000",
        "Tx power 1 W\nTx power 2 W",
    ],
)
def test_an_unclear_transmit_power_must_be_given(write, above):
    with pytest.raises(ValueError, match="Set tx_power_dbm"):
        read(write(GAIN + 40, f"{above}\nx,y,dBm"), "power_dbm", tx_power_dbm=None)


@pytest.mark.parametrize(("heading", "name"), [("RSRP", "a"), ("Level (dBm)", "a_rsrp")])
def test_rsrp_needs_the_power_of_one_subcarrier(write, heading, name):
    path = write(GAIN + 15, f"Tx power: 46 dBm\nx,y,{heading}", f"{name}.csv")
    with pytest.raises(ValueError, match="one subcarrier"):
        read(path, "power_dbm", tx_power_dbm=None)
    same(read(path, "power_dbm", tx_power_dbm=15))


@pytest.mark.parametrize("seed", range(10))
def test_receivers_split_over_files_in_any_way(write, seed):
    rng = np.random.default_rng(seed)
    share = rng.permutation(20) % 3
    paths = [write(GAIN[:2], name="elsewhere.csv", points=RX[:2] + 500)]
    for part in range(3):
        rows = (share == part) | (rng.random(20) < 0.2)  # the parts overlap
        values = np.where(share == part, GAIN, rng.choice([GAIN, GAIN * 0 - 9999]))[rows]
        paths.append(write(values, name=f"{part}.csv", points=RX[rows]))
    same(read(list(rng.permutation(paths))))


def test_each_part_has_its_own_transmit_power(write):
    a = write(GAIN[:9] + 30, "Tx power: 1 W\nx,y,dBm", "a.csv", RX[:9])
    b = write(GAIN[8:] + 10, "Tx power: 10 W\nx,y,dBW", "b.csv", RX[8:])
    same(read((a, b), "power_dbm", tx_power_dbm=None))


def test_parts_that_do_not_make_one_map_are_refused(write):
    a = write(GAIN[:9], "ANTENNA 1 LOCATION 0 0 9\nx,y,gain", "a.csv", RX[:9])
    with pytest.raises(ValueError, match=r"b\.csv, line 2: the value is .*a\.csv has"):
        read([a, write(GAIN[8:] - 1, name="b.csv", points=RX[8:])])
    with pytest.raises(ValueError, match=r"b\.csv: .*transmitter at \(50, 0\), not at \(0, 0\)"):
        read([a, write(GAIN[9:], "ANTENNA 1 LOCATION 50 0 9\nx,y,gain", "b.csv", RX[9:])])
    parts = [a, write(GAIN[9:-1], name="b.csv", points=RX[9:-1])]
    with pytest.raises(ValueError, match=r"cover 1 of the 20 .*not in .*b\.csv either"):
        read(parts)
    same(read(parts, missing="no_path"), with_last(GAIN, -np.inf))
    with pytest.raises(ValueError, match=r"b\.csv: the map does not cover 11"):
        read([a, write(GAIN[9:], name="b.csv", points=RX[9:] + 900)], missing="no_path")
    with pytest.raises(ValueError, match="a list of one or more"):
        read([])


def test_points_that_only_miss_their_receivers_are_not_taken_for_no_path(write):
    rounded = RX.copy()
    rounded[7] += 0.6
    path = write(GAIN, points=rounded)
    with pytest.raises(ValueError, match=r"cover 1 of the 20 .*raise tolerance_m"):
        read(path, missing="no_path")
    same(read(path, missing="no_path", tolerance_m=1))
    finer = np.vstack([RX + shift for shift in [(0, 0), (5, 0), (0, 5)]])
    with pytest.raises(ValueError, match=r"cover 40 of the 60 .*another grid"):
        read(write(GAIN), receivers=finer, missing="no_path")


@pytest.mark.parametrize("seed", range(10))
def test_points_that_were_left_out_are_no_path(write, seed):
    rng = np.random.default_rng(seed)
    receivers = [RX, rng.uniform(0, 100, (20, 2))][seed % 2]
    kept = rng.permutation(20) < rng.integers(1, 20)
    path = write(GAIN[kept], points=receivers[kept])
    same(read(path, receivers=receivers, missing="no_path"), np.where(kept, GAIN, -np.inf))


def test_heights_that_include_the_terrain(write):
    path = write(GAIN, "x,y,z,gain", points=np.column_stack([RX, 2 + 3 * (RX[:, 0] - 5)]))
    with pytest.raises(ValueError, match="includes the terrain, leave the height out"):
        read(path, receivers=np.column_stack([RX, np.full(20, 2)]), missing="no_path")
    same(read(path))


def test_a_raster_saved_as_points(write):
    path = write(GAIN, "X,Y,Z")
    with pytest.raises(ValueError, match='set column="Z"'):
        read(path)
    same(read(path, column="Z"))
    with pytest.raises(ValueError, match=r"headed 'gian'\. Set column to one of 'gain'"):
        read(write(GAIN, "x,y,gain"), column="gian")


def test_unknown_headings_are_listed(write):
    with pytest.raises(NoHeader, match=r"line 2: .*are 'X_L93', 'Y_L93', 'Path gain'") as caught:
        read(write(GAIN, "The north side\nX_L93,Y_L93,Path gain"))
    assert caught.value.headings == ["X_L93", "Y_L93", "Path gain"]


SYDNEY = RX + np.array([334_000, 6_252_000])


@pytest.fixture
def lon_lat(geo):
    from rasterio.warp import transform  # the reader converts with pyproj

    return np.round(transform("EPSG:32756", "EPSG:4326", *SYDNEY.T), 7).T


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("Latitude,Longitude,gain", [1, 0]),
        ("lon (deg E),lat (deg N),gain", [0, 1]),
        ("Gain by longitude, latitude\nRx Latitude,LONG_DD,gain", [1, 0]),
        ("x [deg],y [deg],gain", [0, 1]),
        ("x,y,gain", [0, 1]),
        ("", [0, 1]),
    ],
)
def test_degrees_are_projected_once_crs_is_set(write, lon_lat, header, order):
    path = write(GAIN, header, points=lon_lat[:, order])
    with pytest.raises(ValueError, match=r"latitudes .*Set crs"):
        read(path, receivers=SYDNEY)
    same(read(path, receivers=SYDNEY, crs="EPSG:32756"))
    same(read(path, receivers=SYDNEY[:1], crs="EPSG:32756"), GAIN[:1])


@pytest.mark.parametrize(
    ("header", "crs", "cause"),
    [
        ("lat,lon,gain", "EPSG:32756", "swapped"),
        ("lon,lat,gain", "EPSG:32755", "does not cover 20 of"),
        ("lon,lat,gain", "EPSG:4326", "not a projected system"),
        ("lon,lat,gain", "EPSG:2263", "US survey foot"),
        ("lon,lat,gain", "EPSG:3857", "not true metres"),
        ("lon,lat,gain", "Sydney harbour", "names no coordinate system"),
        ("lon,lat,gain", 32756, "must be text"),
    ],
)
def test_degrees_that_are_refused(write, lon_lat, header, crs, cause):
    with pytest.raises(ValueError, match=cause):
        read(write(GAIN, header, points=lon_lat), receivers=SYDNEY, crs=crs)


def test_the_degrees_of_the_transmitter_are_not_those_of_the_receivers(write, lon_lat):
    points = np.column_stack([np.tile([151.2, -33.9], (20, 1)), lon_lat])
    path = write(GAIN, "tx_lon,tx_lat,rx_lon,rx_lat,dB", points=points)
    same(read(path, receivers=SYDNEY, crs="EPSG:32756"))


def test_metres_beside_degrees_need_no_projection(write):
    points = np.column_stack([RX / 1e5 + (151, -33), SYDNEY])
    same(read(write(GAIN, "lon,lat,x,y,dB", points=points), receivers=SYDNEY))


def test_degrees_without_a_header_are_called_degrees(tmp_path):
    (tmp_path / "a.dat").write_text(
        "9, 7 ; west\n48, 47 ; north\n47.501000, 8.201000, 1, 5, 80.5\n"
    )
    with pytest.raises(ValueError, match=r"line 3: .*look like degrees"):
        read(tmp_path / "a.dat")
