"""Scenes as people export them: planes under the terrain, sunken floors, and other axes up."""

import numpy as np
import pytest
from sionna_helpers import block, sheet, write_scene

from bsplan_extras.sionna.simulator import SionnaSimulator

CENTRES = [(-100, -100), (100, -100), (100, 100), (-100, 100)]


def hill(x, y):
    return max(0, 0.05 * (x + 160))


def level(z_m, half_m=200):
    return sheet(-half_m, -half_m, half_m, half_m, lambda x, y: z_m)


def houses(ground, floor_m=None, half_m=20):
    """Each is 18 m high at its middle. Its floor, if it has one, is `floor_m` above the ground."""
    quads = []
    for x, y in CENTRES:
        corners, z_m = (x - half_m, y - half_m, x + half_m, y + half_m), ground(x, y)
        quads += block(*corners, z_m + 18, z_m + (floor_m or -4))
        quads += [sheet(*corners, lambda *_, z=z_m: z + floor_m)] if floor_m else []
    return quads


def city(folder, ground="terrain", **shapes):
    path = write_scene(folder, **{name: ("concrete", quads) for name, quads in shapes.items()})
    area = {"lower": (-200, -200), "upper": (200, 200), "cell_m": 20}
    return SionnaSimulator(path, ground=ground, **area)


HILL = [sheet(-200, -200, -160, 200, hill), sheet(-160, -200, 200, 200, hill)]
SKIRT = [
    [(*a[:2], -5), (*b[:2], -5), b, a]
    for quad in HILL
    for a, b in zip(quad, quad[1:] + quad[:1], strict=True)
]
UNDER = {
    "nothing": [],
    "a plane": [level(-0.1)],
    "a plane that touches it": [level(0)],
    "a far wider plane": [level(-3, 5000)],
    "two planes": [level(-0.1), level(-30)],
    "the rest of a solid": [*SKIRT, level(-5)],
}


@pytest.mark.parametrize("under", UNDER)
@pytest.mark.parametrize("is_one_mesh", [False, True])
def test_what_lies_under_the_terrain_is_not_the_ground(sionna, tmp_path, under, is_one_mesh):
    others = houses(hill) + UNDER[under]
    found = city(tmp_path, **{"all": HILL + others} if is_one_mesh else {"a": HILL, "b": others})
    assert len(found.receivers) == 384
    np.testing.assert_allclose(found.receivers[:, 2], [hill(*r[:2]) + 1.5 for r in found.receivers])
    assert np.abs(np.abs(found.rooftop_sites(12)[:, :2]) - 100).max() <= 20


def test_the_lowest_surface_can_still_be_the_ground(sionna, tmp_path):
    shapes = {"hill": HILL, "houses": houses(hill), "plane": [level(-0.1)]}
    assert len(city(tmp_path, "lowest", **shapes).receivers) == 40


@pytest.mark.parametrize(("floor_m", "half_m"), [(-4, 20), (-1, 20), (1, 20), (-1, 60)])
def test_the_ground_under_a_house_is_the_terrain(sionna, tmp_path, floor_m, half_m):
    def slope(x, y):
        return 0.2 * x

    found = city(
        tmp_path, hill=[sheet(-200, -200, 200, 200, slope)], houses=houses(slope, floor_m, half_m)
    )
    places = [(100, 0), (100, 100), (118, 100), (82, 100)]
    np.testing.assert_allclose(found.ground_m(places), [20, 20, 23.6, 16.4], atol=1e-3)
    assert len(found.receivers) == 400 - 4 * (half_m // 10) ** 2


def test_a_mound_is_ground_and_a_hall_or_a_bridge_is_not(sionna, tmp_path):
    foot = sheet(-180, -180, -60, -60)
    mound = [
        [a, b, (-120, -120, 15), (-120, -120, 15)]
        for a, b in zip(foot, foot[1:] + foot[:1], strict=True)
    ]
    hall = [sheet(19, 19, 181, 181, lambda x, y: 9), *block(20, 20, 180, 180, 9)[1:]]  # with eaves
    bridge = [sheet(-200, -20, 200, 0, lambda x, y: 8)]
    found = city(tmp_path, ground_plane=[level(0)], mound=mound, hall=hall, bridge=bridge)
    places = [(-120, -100), (100, 100), (0, -10)]
    np.testing.assert_allclose(found.ground_m(places), [10, 0, 0], atol=1e-3)
    np.testing.assert_allclose(found.roof_m(places), [10, 9, 8], atol=1e-3)


def test_a_ceiling_is_not_the_ground(sionna, tmp_path):
    with pytest.raises(ValueError, match="each has a roof"):
        city(tmp_path, room=[level(0), *block(-200, -200, 200, 200, 6)])


TURNS = {
    "y is up": lambda x, y, z: (x, z, -y),
    "x is up": lambda x, y, z: (z, y, -x),
    "hang under": lambda x, y, z: (-x, y, -z),
}


@pytest.mark.parametrize("sign", TURNS)
@pytest.mark.parametrize("ground", [hill, lambda x, y: 0, lambda x, y: 0.2 * y])
def test_another_axis_up_is_refused_and_the_advice_works(sionna, tmp_path, sign, ground):
    upright = [sheet(-200, -200, -160, 200, ground), sheet(-160, -200, 200, 200, ground)]
    turned = [[TURNS[sign](*point) for point in quad] for quad in upright + houses(ground)]
    with pytest.raises(ValueError, match=f"z axis does not point up: .*{sign}") as refusal:
        city(tmp_path, all=turned)
    said, path = str(refusal.value), tmp_path / "scene.xml"
    advice = said[said.index("<transform") : said.index(" into every shape")]
    path.write_text(path.read_text().replace("</shape>", f"{advice}</shape>"))
    mended = SionnaSimulator(path, cell_m=20)
    assert mended.roof_m([(100, 100)]) == pytest.approx(ground(100, 100) + 18, abs=0.01)


def test_a_narrow_street_between_high_walls_is_upright(sionna, tmp_path):
    street = [sheet(0, 0, 200, 30), *block(0, 0, 200, 5, 80), *block(0, 25, 200, 30, 80)]
    assert len(SionnaSimulator(write_scene(tmp_path, all=("brick", street))).receivers) >= 20
