"""report.html: the answer on one page that needs no other file. The template is beside this one."""

import base64
import io
from functools import cache
from importlib import resources
from itertools import chain, compress
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator
from PIL import Image

from bsplan import __version__
from bsplan_extras.io.layers.write import ReceiverGrid
from bsplan_extras.planner import plots
from bsplan_extras.planner.answer import OURS, RETUNED, Answer, is_new, judged
from bsplan_extras.planner.design_table import name_of
from bsplan_extras.planner.rows import Row
from bsplan_extras.planner.themes import Theme, themes
from bsplan_extras.planner.words import OBJECTIVES, SHARES, axis_label

MAX_PIXELS = 800
MAX_FRONTIER_ROWS = 12
_COLUMNS = {
    "latitude": ("Latitude", "{:.5f}°"),
    "longitude": ("Longitude", "{:.5f}°"),
    **{f"{axis}_m": (axis, "{:.1f} m") for axis in "xyz"},
    "azimuth_deg": ("Azimuth", "{:.4g}°"),
    "total_tilt_deg": ("Total tilt", "{:g}°"),
    "on": ("On", "{}"),
    "power_dbm": ("Power", "{:.1f} dBm"),
    "demand_share": ("Demand served", "{:.1%}"),
}


def write_page(path: Path, answer: Answer, cells: list[Row], **texts: Any) -> None:
    """`cells` are the rows of design.csv, and `texts` the template's passages."""
    plan = answer.plan
    grid = ReceiverGrid(plan.scenario.receivers, plan.projection, MAX_PIXELS)
    shown = {title: r for title, r in answer.results.items() if title != RETUNED}
    lit = (compress(answer.cells[title], r.cell_columns["power_mw"]) for title, r in shown.items())
    every = list(dict.fromkeys(chain(*lit)))
    colours = dict(zip(every, map(to_hex, plots.palette(len(every))), strict=True))
    maps: list[Row] = []
    for title, result in shown.items():
        found = themes(plan, result, [(n, colours.get(n, "#ffffff")) for n in answer.cells[title]])
        maps.append(
            {"title": title, "value": answer.value(result.value), "sites": _sites(answer, title)}
            | {"images": {name: _image(grid, theme) for name, theme in found.items()}}
        )
    legends = {name: theme.legend for name, theme in found.items()}
    legends["best_server"] = [legends["best_server"][0], *colours.items()]
    west, east, south, north = plots.extent_of(grid)
    points = [(west, north), (east, south)]
    points += [(site["x"], site["y"]) for each in maps for site in each["sites"]]
    pictures = {p.stem: _embedded(p.read_bytes()) for p in path.parent.glob("measurements.png")}
    page = _template().render(
        answer=answer,
        plan=plan,
        version=__version__,
        measure=OBJECTIVES[plan.objective.name][0],
        chart=_chart(answer) if answer.frontier else None,
        cells=[_in_words(row) for row in cells],
        maps=maps,
        titles={name: theme.title for name, theme in found.items()},
        legends=legends,
        area={"west": west, "north": north, "width": east - west, "height": north - south},
        bounds=[*np.min(points, axis=0).tolist(), *np.max(points, axis=0).tolist()],
        pictures=pictures,
        **texts,
    )
    path.write_bytes(page.encode(errors="replace"))


@cache
def _template() -> jinja2.Template:
    source = (resources.files(__package__) / "report.html.j2").read_text("utf-8")
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True}
    return jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined, **options)


def _in_words(row: Row) -> Row:
    """What a reader needs of a row of design.csv. Its degrees stand in for its metres."""
    shown = {"Cell" if "cell" in row else "Site": name_of(row)}
    for key, (title, form) in _COLUMNS.items():
        if key in row and not (key in ("x_m", "y_m") and "latitude" in row):
            shown[title] = "" if row[key] == "" else form.format(row[key])
    return shown


def _sites(answer: Answer, title: str) -> list[Row]:
    result, sites = answer.results[title], []
    cells, new = result.cell_columns, is_new(answer.plan, result)
    for n, (x, y) in enumerate(result.positions[:, :2].tolist()):
        kind = "new" if new[n] else "existing" if result.stations_on[n] else "off"
        aims = cells["azimuth_deg"][(cells["station"] == n) & (cells["power_mw"] > 0)]
        if kind != "off" or (title == OURS and answer.plan.is_existing(n)):
            step = answer.step_of(n).get("step", "") if title == OURS else ""
            sites.append(
                {"name": answer.names[title][n], "x": x, "y": y, "kind": kind}
                | {"step": step, "azimuths_deg": aims[~np.isnan(aims)].tolist()}
            )
    return sites


def _image(grid: ReceiverGrid, theme: Theme) -> str:
    colours = [list(bytes.fromhex(f"{colour[1:]}ff")) for _, colour in theme.legend]
    rgba, band = np.array([[0] * 4, *colours], np.uint8), grid.band(theme.classes + 1, 0)
    image = Image.fromarray(band.astype(np.uint8) if len(rgba) <= 256 else rgba[band])
    if len(rgba) <= 256:
        image.putpalette(rgba.tobytes(), "RGBA")
    image.save(buffer := io.BytesIO(), "png")
    return _embedded(buffer.getvalue())


def _embedded(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _chart(answer: Answer) -> Row:
    """The frontier's points, marks and ticks, as shares of the axes' lengths; and its table."""
    plan, rows, ours = answer.plan, answer.frontier, answer.results[OURS]
    marks = {
        title: (r.cost, judged(plan, r)) for title, r in answer.results.items() if title != RETUNED
    }
    points = [(row["cost"], row["value"]) for row in rows]
    target, most = (plan.study_options.get(key) for key in ("target", "max_cost"))
    every = [*points, *marks.values(), (most or 0, marks[OURS][1] if target is None else target)]
    costs, values = np.transpose(every)
    is_share = plan.objective.name in SHARES
    locator: dict[str, Any] = {"nbins": 6, "steps": [1, 2, 5, 10]}
    x_ticks = MaxNLocator(integer=not plan.has_costs, **locator).tick_values(0, costs.max() or 1)
    low, high = values.min() - 1e-3, max(values.max(), values.min() + 1e-3)  # even if all are 0
    y_ticks = np.array(MaxNLocator(**locator).tick_values(low, high))
    y_ticks = y_ticks[(y_ticks > -1e-9) & (y_ticks < 1 + 1e-9)] if is_share else y_ticks

    def x(cost: float) -> float:
        return float(cost / x_ticks[-1])

    def y(value: float) -> float:
        return float((value - y_ticks[0]) / np.ptp(y_ticks))

    kept = set(np.linspace(0, len(rows) - 1, MAX_FRONTIER_ROWS).round().astype(int).tolist())
    return {
        "points": [(x(row["cost"]), y(row["value"]), row) for row in rows],
        "marks": [(title, x(cost), y(value)) for title, (cost, value) in marks.items()],
        "target": None if target is None else y(target),
        "most": None if most is None else x(most),
        "x_ticks": [(x(tick), f"{tick:,.10g}") for tick in x_ticks],
        "y_ticks": [(y(tick), f"{tick * (100 if is_share else 1):.6g}") for tick in y_ticks],
        "x_label": f"Cost ({plan.cost_unit or 'cost units'})" if plan.has_costs else "New sites",
        "y_label": axis_label(plan.objective.name, "% of demand"),
        "rows": [r for n, r in enumerate(rows) if n in kept or np.isclose(r["cost"], ours.cost)],
    }
