"""Polygons as regions, and coordinate systems."""

import numpy as np
import pytest

import bsplan
from bsplan_extras.io.coordinates.crs import Projection, utm_zone
from bsplan_extras.io.layers.polygon import Polygon


def star(rng, centre, radius_m):
    angles = np.linspace(0, 2 * np.pi, 11, endpoint=False)[:: rng.choice([-1, 1])]
    radii_m = radius_m * rng.uniform(0.5, 1, (11, 1))
    return centre + radii_m * np.column_stack([np.cos(angles), np.sin(angles)])


def surrounds(ring, point):
    """The corners, as seen from inside, add up to a full turn."""
    seen = (ring - point) @ [1, 1j]
    return abs(np.angle(np.roll(seen, -1) / seen).sum()) > np.pi


@pytest.mark.parametrize("seed", range(5))
def test_contains_agrees_with_the_winding_number(seed):
    rng, origin = np.random.default_rng(seed), np.array([334_000, 6_250_000])
    centres = origin + rng.uniform(0, 300, (4, 2))
    parts = [[star(rng, centre, 100), star(rng, centre, 40)] for centre in centres]
    points = origin + rng.uniform(-100, 400, (300, 2))
    expected = [any(surrounds(a, p) and not surrounds(b, p) for a, b in parts) for p in points]
    assert Polygon(parts).contains(points).tolist() == expected and 20 < sum(expected) < 280


@pytest.mark.parametrize("method", ["reuse", "nested", "random"])
def test_methods_keep_to_a_polygon_and_out_of_one(method):
    triangle = Polygon([[[(0, 0), (400, 0), (0, 400)]]])
    zone = Polygon([[[(0, 0), (400, 0), (200, 200)]]])
    receivers = bsplan.Scenario.paper(1, area_m=400, cell_m=50).receivers
    scenario = bsplan.Scenario(receivers, [triangle] * 2, excluded=[zone])
    study = bsplan.Study(scenario, method, engine="fast", n_init=2, inner_steps=1)
    for _ in range(4):
        x, y = (asked := study.ask()).T
        assert ((x >= 0) & (x + y <= 400) & (y >= x)).all()
        study.tell(bsplan.ShadowedChannel(scenario)(asked))


def test_a_stored_study_sees_a_moved_corner():
    first, second = (Polygon([[[(0, 0), (9, 0), (9, 9), (x, 8)]]]) for x in (1, 2))
    assert first.describe() != second.describe()


@pytest.mark.parametrize(
    ("places", "code"),
    [
        ([(151.2, -33.9)], 32756),
        ([(-74.0, 40.7)], 32618),
        ([(5.9, 0.2), (6.5, -0.1)], 32632),
        ([(179.5, -17), (-179.9, -17)], 32760),
    ],
)
def test_the_utm_zone_is_that_of_the_middle(places, code):
    assert utm_zone(np.array(places)) == f"EPSG:{code}"


def test_random_places_come_back_from_their_zone(geo):
    for place in np.random.default_rng(0).uniform((-180, -80), (180, 84), (25, 1, 2)):
        projection = Projection(utm_zone(place))
        xy = projection.to_metres(place)
        projection.check_true_metres(xy)
        np.testing.assert_allclose(projection.to_degrees(xy), place, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("code", "place"),
    [(27700, (-0.1, 51.5)), (2154, (2.35, 48.85)), (2180, (21, 52.2)), (6677, (139.7, 35.7))],
)
def test_national_grids_have_x_to_the_east_whatever_their_axis_order(geo, code, place):
    projection = Projection(f"EPSG:{code}")
    here, east = xy = projection.to_metres(np.array(place) + np.array([(0, 0), (0.01, 0)]))
    projection.check_unit()
    projection.check_true_metres(xy)
    assert east - here == pytest.approx([1113 * np.cos(np.radians(place[1])), 0], abs=25)


def test_web_mercator_is_refused_even_on_the_equator(geo):
    with pytest.raises(ValueError, match="not true metres"):
        Projection("EPSG:3857").check_true_metres(np.zeros((1, 2)))


def test_the_points_of_an_edge_and_the_description_are_those_that_studies_stored():
    ring = [(0, 0), (2, 0), (2, 2), (0, 2)]
    points = [(x, y) for y in range(3) for x in range(3)]
    assert Polygon([[ring]]).contains(points).tolist() == [0, 0, 0, 1, 1, 1, 1, 1, 1]
    assert Polygon([[ring[::-1]]]).contains(points).tolist() == [0, 0, 0, 0, 1, 0, 0, 1, 0]
    assert Polygon([[ring]]).describe()["polygon"].startswith("0a3041111c050c6c")
