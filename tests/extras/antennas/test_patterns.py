"""Antenna patterns, their directions, and the reader of Planet files."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bsplan_extras.antennas import Sectors, ThreeGpp, read_pattern
from bsplan_extras.antennas.lookup import AimedMaps
from bsplan_extras.antennas.patterns import Pattern, TwoCuts, directions_deg

ANGLES = np.arange(360)
SIGNED = (ANGLES + 180) % 360 - 180
HORIZONTAL = np.minimum(np.where(SIGNED > 0, 0.1, 0.3) * abs(SIGNED), 18)  # wider to the right
VERTICAL = np.minimum(abs(SIGNED - 6), 18)  # tilted down electrically


def planet_text(gain="GAIN 15 dBi", row="{} {:.2f}"):
    blocks = {"HORIZONTAL 360": HORIZONTAL, "VERTICAL 360": VERTICAL}
    lines = ["NAME Panel", "FREQUENCY 3500", gain, "TILT ELECTRICAL", "COMMENT gain in dBi"]
    for heading, losses in blocks.items():
        lines += [heading, *map(row.format, ANGLES, losses.astype(float))]
    return "\n".join(lines) + "\n"


def read(folder, text, encoding="utf-8", **options):
    (folder / "panel.msi").write_bytes(text.encode(encoding))
    return read_pattern(folder / "panel.msi", **options)


@pytest.mark.parametrize(
    ("right", "down", "expected"),
    [(0, 0, 14), (35, 0, 11), (0, -5, 11), (-35, 5, 8), (0, 60, -6), (180, 0, -11), (70, 20, -11)],
)
def test_the_3gpp_pattern_has_its_stated_gains(right, down, expected):
    assert ThreeGpp().gain_dbi(np.array(right), np.array(down)) == pytest.approx(expected)


def test_aiming_is_a_rotation_of_the_panel():
    class Probe(Pattern):
        def gain_dbi(self, right_deg, down_deg):
            return np.array([right_deg, down_deg])

    rng = np.random.default_rng(0)
    for azimuth, tilt in rng.uniform((0, -40), (360, 40), (20, 2)):
        position, receivers = rng.normal(0, 50, 3), rng.normal(0, 50, (30, 3))
        panel = Rotation.from_euler("ZX", [-azimuth, -tilt], degrees=True)  # it first faces +y
        x, y, z = panel.inv().apply(receivers - position).T
        expected = np.degrees([np.arctan2(x, y), np.arctan2(-z, np.hypot(x, y))])
        seen = Probe().aimed_dbi(azimuth, tilt, *directions_deg(position, receivers))
        np.testing.assert_allclose(seen, expected, atol=1e-9)


def test_the_tables_agree_with_the_pattern():
    rng, cell = np.random.default_rng(1), Sectors(1, [12.4, 200, 355], [-3, 0, 14]).cells[0]
    position, receivers = np.array([5.0, -8, 30]), rng.uniform(-400, 400, (2000, 2))
    site, towards = (
        AimedMaps(position, receivers, np.ones(2000)),
        directions_deg(position, receivers),
    )
    for aim, snr in enumerate(site.every_aim(cell)):
        exact_db = cell.pattern.aimed_dbi(*cell.aim(aim), *towards)
        np.testing.assert_allclose(10 * np.log10(snr), exact_db, atol=1)
        np.testing.assert_array_equal(site.aimed(cell, aim), snr)


def test_a_planet_file_gives_its_cuts_in_their_directions(tmp_path):
    pattern = read(tmp_path, planet_text())
    gain = pattern.aimed_dbi(90, 0, [90, 90, 90, 120, 60, 270], [6, 0, -6, 6, 6, 6])
    np.testing.assert_allclose(gain, [15, 9, 3, 12, 6, -3])
    mirrored = read(tmp_path, planet_text(), clockwise=False)
    np.testing.assert_allclose(mirrored.aimed_dbi(90, 0, [120, 60], 6), [6, 12])


@pytest.mark.parametrize(
    ("horizontal_at_down", "vertical_at_right"), [(4, 0), (0, 0), (4, 30)], ids=str
)
def test_a_beam_is_rebuilt_wherever_its_cuts_were_taken(horizontal_at_down, vertical_at_right):
    def loss_db(right, down):  # the beam points 30° to the right and 4° down
        return 12 * ((right - 30) / 65) ** 2 + 12 * ((down - 4) / 12) ** 2

    cuts = loss_db(SIGNED, horizontal_at_down), loss_db(vertical_at_right, SIGNED)
    pattern = TwoCuts(17, *(tuple(zip(ANGLES, np.minimum(cut, 40), strict=True)) for cut in cuts))
    right, down = np.mgrid[-30:91:10, -4:13:2]
    np.testing.assert_allclose(pattern.gain_dbi(right, down), 17 - loss_db(right, down), atol=1e-9)


@pytest.mark.parametrize(
    ("gain", "peak_dbi"),
    [
        ("GAIN 15", 17.15),
        ("GAIN 15 dBd", 17.15),
        ("gain\t15.5DBI", 15.5),
        ("GAIN (dBi) 15,5", 15.5),
        ("GAIN: 15 [dBi]", 15),
    ],
)
def test_gain_is_over_a_dipole_unless_it_says_dbi(tmp_path, gain, peak_dbi):
    assert read(tmp_path, planet_text(gain)).peak_dbi == pytest.approx(peak_dbi)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (planet_text().replace("\n", "\r\n"), "utf-8-sig"),
        (planet_text(), "utf-16"),
        (planet_text().replace("Panel", "Paneel 65°"), "cp1252"),
        (planet_text(row="{:.1f}\t{:.2f}").replace(".", ","), "ascii"),
        (planet_text(row="{},{:.2f}"), "ascii"),
        (planet_text(row=" {} ; -{:.2f};\n"), "ascii"),
        (planet_text().replace("L 360", "L 361\n360 0.00", 1).lower().rstrip(), "ascii"),
    ],
    ids=["windows", "utf-16", "code page", "commas", "csv", "negative", "0 and 360"],
)
def test_other_spellings_give_the_same_pattern(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == read(tmp_path, planet_text())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("x,y,gain\n1,2,3\n", "no GAIN and no HORIZONTAL and no VERTICAL"),
        (planet_text().split("VERTICAL")[0], "no VERTICAL"),
        (planet_text().split("\n300 18.00\n301 18.00")[0], "HORIZONTAL|VERTICAL"),
        (planet_text().rsplit("\n", 11)[0], "line 367: VERTICAL should have 360 rows, and has 350"),
        (planet_text()[:-3], "middle of its last number"),
        (planet_text("GAIN high"), "line 3: GAIN 'high' is not a gain"),
        (planet_text("GAIN 15 dBm"), "is not a gain"),
        (planet_text("GAIN 1500"), "no antenna has a gain"),
        (planet_text() * 2, "GAIN comes twice"),
        (planet_text().replace("\n20 2.00", "\n20 x"), "line 27: 'x' is not a number"),
        (planet_text().replace("\n20 2.00", "\n20 nan"), "line 27"),
        (planet_text().replace("\n20 2.00", "\n20 -9.00"), "line 27"),
        (planet_text().replace("\n20 2.00", "\n20"), "line 27: '20' is not an angle and"),
        (planet_text().replace("\n20 2.00", "\n19 2.00"), "line 27: the angle 19 comes twice"),
        (planet_text(row="0.0{:03} {:.2f}"), "whole circle, in degrees"),
        (planet_text(row="{} 1{:05.2f}"), "least attenuation is 100 dB"),
    ],
    ids=range(17),
)
def test_a_damaged_file_is_refused_with_its_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(tmp_path, text)
    assert "panel.msi" in str(caught.value)
