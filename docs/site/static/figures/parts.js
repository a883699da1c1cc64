// What the interactive figures share: elements, labelled controls, tables and a plain chart.
"use strict";

const bsplan = { data: {} };

{
  const filled = (node, attributes, children) => {
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    node.append(...children);
    return node;
  };
  const html = (tag, attributes = {}, ...children) =>
    filled(document.createElement(tag), attributes, children);
  const svg = (tag, attributes = {}, ...children) =>
    filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

  // The controls are the browser's own, so they work by keyboard and with a screen reader.
  const menu = (values, text = String) =>
    html("select", {}, ...values.map((value) => html("option", { value }, text(value))));
  const slider = (min, max, value) => html("input", { type: "range", min, max, value });
  const checkbox = (checked) => Object.assign(html("input", { type: "checkbox" }), { checked });
  const labelled = (text, control, ...after) => {
    control.setAttribute("aria-label", text);
    return html("label", {}, text, control, ...after);
  };

  // The first entry of each row is its heading.
  const table = (headings, rows) => {
    const row = ([first, ...rest]) =>
      html("tr", {}, html("th", { scope: "row" }, first), ...rest.map((x) => html("td", {}, x)));
    const head = html("tr", {}, ...headings.map((text) => html("th", { scope: "col" }, text)));
    return html("table", {}, html("thead", {}, head), html("tbody", {}, ...rows.map(row)));
  };

  // Round numbers between two limits, about `count` of them.
  const ticks = ([low, high], count) => {
    const rough = (high - low) / count;
    const power = 10 ** Math.floor(Math.log10(rough));
    const step = power * [1, 2, 5, 10].find((factor) => factor * power >= 0.8 * rough);
    const first = Math.ceil(low / step);
    const length = Math.floor(high / step + 1e-9) - first + 1;
    return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(6)));
  };

  const limits = (values) => {
    const low = values.reduce((a, b) => Math.min(a, b));
    const high = values.reduce((a, b) => Math.max(a, b));
    const margin = 0.04 * (high - low);
    return [low - margin, high + margin];
  };

  // Axes, and functions that draw on them in the data's units. `text` is the alternative text.
  const chart = ({ width, height, x, y, xLabel, yLabel, text }) => {
    const [left, right, top, bottom] = [62, width - 18, 10, height - 42];
    const px = (value) => left + ((value - x[0]) / (x[1] - x[0])) * (right - left);
    const py = (value) => bottom - ((value - y[0]) / (y[1] - y[0])) * (bottom - top);
    const node = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": text });
    const add = (...parts) => node.appendChild(svg(...parts));
    const write = (words, attributes) => add("text", { "text-anchor": "middle", ...attributes }, words);
    const points = (xs, ys) => xs.map((value, i) => `${px(value)},${py(ys[i])}`);

    for (const value of ticks(x, 5)) write(value, { x: px(value), y: bottom + 17 });
    for (const value of ticks(y, height / 65)) {
      add("line", { x1: left, x2: right, y1: py(value), y2: py(value), stroke: "#e4e4e4" });
      write(value, { x: left - 6, y: py(value) + 4, "text-anchor": "end" });
    }
    add("path", { d: `M${left},${top}V${bottom}H${right}`, fill: "none", stroke: "#222" });
    write(xLabel, { x: (left + right) / 2, y: height - 6 });
    write(yLabel, { transform: `translate(13,${(top + bottom) / 2}) rotate(-90)` });

    const line = (xs, ys, stroke, dashes = [], thickness = 2) => {
      const look = { fill: "none", stroke, "stroke-width": thickness, "stroke-dasharray": dashes };
      return add("polyline", { points: points(xs, ys).join(" "), ...look });
    };
    const band = (xs, lows, highs, fill, opacity = 0.16) => {
      const outline = [...points(xs, lows), ...points(xs, highs).reverse()];
      return add("polygon", { points: outline.join(" "), fill, opacity });
    };
    const dot = (at, value, stroke, fill = stroke) =>
      add("circle", { cx: px(at), cy: py(value), r: 4, stroke, fill, "stroke-width": 1.5 });
    const rule = (at, stroke) => line([at, at], y, stroke, [2, 3], 1.5);
    return { node, add, px, py, line, band, dot, rule };
  };

  // Fill a figure with its caption and parts. Call `draw` now, and whenever a control changes.
  const show = (name, caption, parts, draw) => {
    const figure = document.getElementById(`interactive-${name}`);
    figure.replaceChildren(html("figcaption", {}, html("b", {}, "Try it. "), caption), ...parts);
    figure.addEventListener("input", draw);
    draw();
  };

  Object.assign(bsplan, { html, svg, menu, slider, checkbox, labelled, table, limits, chart, show });
}
