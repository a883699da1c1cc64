"""Small scenes for the tests of ray tracing."""

import numpy as np


def write_scene(folder, **shapes):
    """A scene file in which each shape is (material, list of quadrilaterals)."""
    parts = [
        f'<bsdf type="itu-radio-material" id="{name}"><string name="type" value="{name}"/></bsdf>'
        for name in {material for material, _ in shapes.values()}
    ]
    for name, (material, quads) in shapes.items():
        lines = [f"v {x} {y} {z}" for quad in quads for x, y, z in quad]
        for i in range(1, 4 * len(quads), 4):
            lines += [f"f {i} {i + 1} {i + 2}", f"f {i} {i + 2} {i + 3}"]
        (folder / f"{name}.obj").write_text("\n".join(lines) + "\n")
        parts.append(
            f'<shape type="obj" id="{name}"><string name="filename" value="{name}.obj"/>'
            f'<boolean name="face_normals" value="true"/><ref id="{material}" name="bsdf"/></shape>'
        )
    path = folder / "scene.xml"
    path.write_text(f'<scene version="2.1.0">{"".join(parts)}</scene>')
    return path


def sheet(x0, y0, x1, y1, height=lambda x, y: 0):
    return [(x, y, height(x, y)) for x, y in [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]]


def block(x0, y0, x1, y1, top, base=0):
    """A roof and four walls."""
    roof = sheet(x0, y0, x1, y1, lambda x, y: top)
    edges = zip(roof, roof[1:] + roof[:1], strict=True)
    return [roof] + [[(*a[:2], base), (*b[:2], base), b, a] for a, b in edges]


def friis_db(position, receivers, frequency_hz=3.5e9):
    distance_m = np.linalg.norm(receivers - position, axis=1)
    return 20 * np.log10(299_792_458 / frequency_hz / (4 * np.pi * distance_m))


def assert_same_maps(gain_db, again_db):
    """Two traces of a small scene agree up to rounding, which shows on links far below noise."""
    np.testing.assert_allclose(np.maximum(gain_db, -150), np.maximum(again_db, -150), atol=0.01)
    assert np.max(gain_db) > -120
