"""Electrical tilt, sets of files, the pattern between a file's cuts, and other formats."""

import zipfile

import numpy as np
import pytest

import bsplan
from bsplan import Sectors
from bsplan.plugins import as_json
from bsplan_extras.antennas import ThreeGpp, read_pattern
from bsplan_extras.antennas.lookup import AimedMaps
from bsplan_extras.antennas.patterns import TwoCuts, directions_deg

ANGLES = np.arange(360)
DOWN = np.arange(-30, 30.1, 0.5)


def signed(angle):
    return (angle + 180) % 360 - 180


def lobe(angle, width, floor):
    return np.minimum(12 * (signed(angle) / width) ** 2, floor)


def cone(tilt, width=7, floor=25):
    """The vertical cut of an antenna that is tilted electrically, and the same front and back."""
    return np.minimum(lobe(ANGLES - tilt, width, floor), lobe(180 - ANGLES - tilt, width, floor))


def sine(values, floor):
    return np.minimum(-20 * np.log10(np.abs(values) + 1e-9), floor).round(1).clip(0)


def save(path, tilt, header=""):
    cuts = {"HORIZONTAL": lobe(ANGLES, 65, 28), "VERTICAL": lobe(ANGLES - tilt, 7, 28)}
    rows = [f"{k} 360\n" + "".join(map("{} {:.2f}\n".format, ANGLES, v)) for k, v in cuts.items()]
    path.write_text(f"GAIN 17 dBi\n{header}\n{''.join(rows)}")
    return path


def two_cuts(horizontal, vertical):
    return TwoCuts(0, *(tuple(zip(ANGLES, cut, strict=True)) for cut in (horizontal, vertical)))


def beam_deg(cell, aim=0, bearing=0):
    return DOWN[cell.pattern_of(aim).aimed_dbi(*cell.aim(aim), bearing, DOWN).argmax()]


RADIANS = np.radians(ANGLES)
ANTENNAS = {  # the two cuts; how far right the vertical one was taken, and how far down the other
    "two-way, sideways": (sine(np.sin(RADIANS), 18), sine(np.cos(RADIANS), 25), 90, 0),
    "two-way, ahead": (sine(np.cos(RADIANS), 18), cone(4), 0, 4),
    "two-way, oblique": (
        np.minimum(*(lobe(ANGLES - a, 40, 22) for a in (50, 230))),
        cone(0),
        50,
        0,
    ),
    "omni": (np.zeros(360), sine(np.cos(RADIANS), 30), 0, 0),
    "tilted omni": (np.zeros(360), cone(6), 0, 6),
    "tilted omni, cut level": (np.full(360, cone(6)[0]), cone(6), 0, 0),
    "rippled omni": (1 - np.cos(4 * RADIANS), cone(3), 0, 3),
    "panel": (lobe(ANGLES, 65, 28), lobe(ANGLES - 6, 7, 28), 0, 6),
    "wide patch": (lobe(ANGLES, 90, 20), lobe(ANGLES, 110, 20), 0, 0),
}


@pytest.mark.parametrize("name", ANTENNAS)
def test_the_pattern_is_each_cut_where_that_was_taken(name):
    horizontal, vertical, right, down = ANTENNAS[name]
    pattern = two_cuts(horizontal, vertical)
    np.testing.assert_allclose(pattern.aimed_dbi(0, 0, ANGLES, down), -horizontal, atol=1e-6)
    is_behind = abs(signed(ANGLES)) > 90
    dips = np.where(is_behind, signed(180 - ANGLES), signed(ANGLES))
    found = pattern.aimed_dbi(0, 0, right + 180 * is_behind, dips)
    np.testing.assert_allclose(found, -vertical, atol=1e-5)
    np.testing.assert_allclose(pattern.gain_dbi(signed(ANGLES), np.array(90)), -vertical[90])


def test_a_two_way_antenna_is_rebuilt_between_its_cuts():
    horizontal, vertical, _, _ = ANTENNAS["two-way, sideways"]
    right, down = np.mgrid[0:360:5, 0:46:5]
    expected = -np.minimum(horizontal[right] + vertical[down], 25)
    found = two_cuts(horizontal, vertical).aimed_dbi(0, 0, right, down)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_cuts_that_disagree_behind_are_each_kept_and_raise_no_lobe():
    horizontal, vertical = lobe(ANGLES, 65, 25), lobe(ANGLES, 7, 22)
    horizontal[178:183] = 45
    pattern = two_cuts(horizontal, vertical)
    np.testing.assert_allclose(pattern.aimed_dbi(0, 0, ANGLES, 0), -horizontal, atol=1e-6)
    assert pattern.aimed_dbi(0, 0, *np.mgrid[100:261, 10:60]).max() == pytest.approx(-22)


def test_electrical_tilt_is_a_cone_and_mechanical_tilt_a_lean():
    omni = two_cuts(np.zeros(360), cone(0))
    (electrical,) = Sectors.fixed(0, pattern=omni.with_electrical_tilt(6)).cells
    (mechanical,) = Sectors.fixed(0, 6, pattern=omni).cells
    assert [beam_deg(electrical, 0, bearing) for bearing in (0, 90, 180)] == [6, 6, 6]
    assert [beam_deg(mechanical, 0, bearing) for bearing in (0, 90, 180)] == [6, 0, -6]
    right, down = np.mgrid[-180:181:20, -80:81:4]
    expected = 14 - np.minimum(lobe(right, 70, 25) + lobe(down - 8, 10, 20), 25)
    np.testing.assert_allclose(ThreeGpp().with_electrical_tilt(8).gain_dbi(right, down), expected)


def test_a_tilt_in_the_file_is_never_counted_twice(tmp_path):
    file = save(tmp_path / "panel.msi", 6)
    same = Sectors.fixed(0, 1, pattern=file, electrical_tilts_deg=6)
    assert beam_deg(same.cells[0]) == 7
    assert as_json(same) == as_json(Sectors.fixed(0, 1, pattern=file))
    assert list(same.describe()[0]) == ["azimuths_deg", "tilts_deg", "powers_mw", "pattern"]
    with pytest.warns(UserWarning, match="hold an electrical tilt of 6°"):
        assert beam_deg(Sectors.fixed(0, 1, pattern=file, electrical_tilts_deg=4).cells[0]) == 5


@pytest.mark.parametrize(
    ("name", "header", "in_rows", "expected"),
    [
        ("a", "ELECTRICAL_TILT 6", 5.4, 6),
        ("a", "TILT ELECTRICAL 2,5", 2.2, 2.5),
        ("a", "ELECTRICAL_TILT -6", 6, 6),
        ("a", "ELECTRICAL_TILT 2-12", 8, 8),
        ("a", "TILT MECHANICAL 4", 0, 0),
        ("a", "NAME P65_1855_06t", 5.4, 6),
        ("P65_04DT_1800", "", 4.6, 4),
        ("P65_8T8R", "TILT 0", 3, 3),
        ("a", "", -4, -4),
    ],
)
def test_a_file_is_known_by_its_nominal_tilt(tmp_path, name, header, in_rows, expected):
    file = save(tmp_path / f"{name}.msi", in_rows, header)
    assert read_pattern(file).electrical_tilt_deg == expected


def test_rows_that_contradict_the_header_are_reported_and_the_advice_works(tmp_path):
    upwards = save(tmp_path / "up.msi", -6, "ELECTRICAL_TILT 6")
    with pytest.warns(UserWarning, match="6° above the horizon.*downwards = false"):
        read_pattern(upwards)
    assert read_pattern(upwards, downwards=False) == read_pattern(save(tmp_path / "a.msi", 6))
    with pytest.warns(UserWarning, match="set electrical_tilts_deg = 6"):
        assert read_pattern(save(upwards, 0, "ELECTRICAL_TILT 6")).electrical_tilt_deg == 0


def test_a_set_of_files_is_a_set_of_choices(tmp_path):
    files = [save(tmp_path / f"p{tilt}.msi", tilt) for tilt in (10, 2, 6)]
    sets = [Sectors(2, [0, 90], [0, 1], pattern=p) for p in ([files], tmp_path, tmp_path / "p*")]
    assert sets[0].cells == sets[1].cells == sets[2].cells
    cell = sets[0].cells[0]
    assert [beam_deg(cell, aim) for aim in range(0, 12, 2)] == [2, 3, 6, 7, 10, 11]
    receivers = np.random.default_rng(0).uniform(-400, 400, (200, 2))
    tables = AimedMaps(np.array([0, 0, 30.0]), receivers, np.ones(200)).every_aim(cell)
    towards = directions_deg(np.array([0, 0, 30.0]), receivers)
    exact = [cell.pattern_of(aim).aimed_dbi(*cell.aim(aim), *towards) for aim in range(12)]
    np.testing.assert_allclose(10 * np.log10(tables), exact, atol=1.2)

    with pytest.raises(ValueError, match=r"second pair of brackets"):
        Sectors(2, pattern=files)
    save(tmp_path / "other band.msi", 6.1)
    with pytest.raises(ValueError, match=r"band.msi and .*p6.msi both have an electrical tilt"):
        Sectors(pattern=tmp_path)


def test_each_cell_is_aimed_from_its_own_height_within_its_own_power(tmp_path):
    for tilt in (2, 6, 10):
        save(tmp_path / f"p{tilt}.msi", tilt)
    receivers = np.array([(0, 200, 0), (0, -200, 0)])
    scenario = bsplan.Scenario(receivers, [bsplan.Sites((0, 0, 35))], 1e-3)
    antennas = Sectors.fixed(
        [0, 180], pattern=tmp_path, offsets_m=[0, (1, 0, -14)], max_power_mw=[2e-4, 3e-4]
    )
    result = bsplan.optimize(
        scenario, lambda _: np.full((1, 2), -130.0), objective="best_server", antennas=antennas
    )
    chosen = result.cells[["x_m", "z_m", "tilt_deg", "electrical_tilt_deg", "power_mw"]]
    assert chosen.to_numpy().tolist() == [[0, 35, 0, 10, 2e-4], [1, 21, 0, 6, 3e-4]]
    np.testing.assert_allclose(result.cell_gain_db.diagonal(), 17 - 130, atol=0.05)
    assert [pattern.electrical_tilt_deg for pattern in result.patterns] == [10, 6]


CUT = lobe(ANGLES, 80, 22)
PAIRS = " ".join(map("{} {:.1f}".format, ANGLES, CUT))
ROWS = "".join(map("{} {:.2f}\n".format, ANGLES, CUT))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.ant", "".join(f"{-v:.1f}\r\n" for v in [*CUT, *CUT]), "Radio Mobile.*Convert"),
        ("a.txt", f"Name\tGain\tPattern\na\t15\t2 0 0 360 {PAIRS} 1 0 360 {PAIRS} 0", "Atoll"),
        ("a.adf", "REVNUM:,TIA/EIA-804-B\nANTMAN:,A\n", "NSMA.*Convert"),
        ("a.pat", "'a', 15, 2\n0, 0\n", "EDX.*Convert"),
        ("a.xml", "<?xml version='1.0'?><antenna/>", "XML.*Convert"),
        ("a.csv", "angle,h,v\n0,0,0\n", "no GAIN.*Convert"),
        ("a.pafx", None, "Infovista.*Convert"),
        ("a.zip", None, "Unpack it"),
        ("a.msi", f"HORIZONTAL 360\n{ROWS}VERTICAL 360\n{ROWS}", "no GAIN.*Add that line"),
    ],
    ids=lambda value: str(value)[:6],
)
def test_a_sound_file_of_another_format_is_named_as_such(tmp_path, name, content, cause):
    if content:
        (tmp_path / name).write_bytes(content.encode())
    else:
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("antenna.paf", "<x/>")
    with pytest.raises(ValueError, match=cause) as refusal:
        read_pattern(tmp_path / name)
    assert "again" not in str(refusal.value)


@pytest.mark.parametrize(
    ("values", "cause"), [(15 - CUT, "gains in dBi"), (10 ** (-CUT / 20), "relative field")]
)
def test_rows_that_are_no_attenuations_are_refused(tmp_path, values, cause):
    rows = "".join(map("{} {:.2f}\n".format, ANGLES, values))
    (tmp_path / "a.msi").write_text(f"GAIN 15 dBi\nHORIZONTAL 360\n{rows}VERTICAL 360\n{rows}")
    with pytest.raises(ValueError, match=cause):
        read_pattern(tmp_path / "a.msi")
