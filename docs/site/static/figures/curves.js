// The paper's Figs. 3 and 4, from our stored trials.
"use strict";

{
  const { html, svg, menu, slider, checkbox, labelled, table, limits, chart, show } = bsplan;
  const { settings, looks, n_trials, engines } = bsplan.data.curves;

  const byError = Object.values(settings)[0];
  const errors = Object.keys(byError).map(Number).sort((a, b) => a - b);
  const steps = Object.values(byError[errors[0]])[0].mean.map((_, t) => t);
  const last = steps.at(-1);
  const nTx = menu(Object.keys(settings));
  const error = menu(errors, (value) => `${value} dB`);
  const step = slider(0, last, last);
  // The other kernels, whose names have a slash, start hidden.
  const boxes = Object.fromEntries(Object.keys(looks).map((name) => [name, checkbox(!name.includes("/"))]));
  const [count, charts, numbers] = [html("span"), html("div", { class: "pair" }), html("div")];
  const status = html("p", { role: "status" });

  const draw = () => {
    const [panel, t] = [settings[nTx.value], step.valueAsNumber];
    const here = panel[error.value];
    const names = Object.keys(here).filter((name) => boxes[name].checked);
    const all = Object.values(panel).flatMap(Object.values); // so that the scale stays as it is
    const y = limits(all.flatMap(({ low, high, paper }) => [...low, ...high, paper ?? low[0]]));
    const axes = { width: 400, height: 320, y, yLabel: "Average throughput (Mbit/s)" };
    const lines = `with ${nTx.value} stations, one line per method. The table below has the values.`;
    const left = chart({
      ...axes,
      x: [0, last],
      xLabel: `Fig. 3: steps T, at ${error.value} dB of error`,
      text: `Throughput against the number of steps at ${error.value} dB of error, ${lines}`,
    });
    const right = chart({
      ...axes,
      x: [errors[0] - 0.4, errors.at(-1) + 0.4],
      xLabel: `Fig. 4: simulation error (dB), at T = ${t}`,
      text: `Throughput against the simulation error after ${t} steps, ${lines}`,
    });
    left.rule(t, "#555");
    right.rule(Number(error.value), "#555");

    for (const name of names) {
      const { colour, dashes } = looks[name];
      const { mean, low, high, paper } = here[name];
      left.band(steps, low, high, colour);
      left.line(steps, mean, colour, dashes);
      if (paper !== null) left.dot(last, paper, colour, "white");
      const run = errors.filter((each) => name in panel[each]);
      const across = (key) => run.map((each) => panel[each][name][key][t]);
      right.band(run, across("low"), across("high"), colour);
      right.line(run, across("mean"), colour, dashes);
      for (const each of t === last ? run : []) {
        if (panel[each][name].paper !== null) right.dot(each, panel[each][name].paper, colour, "white");
      }
    }

    const rows = names
      .sort((a, b) => here[b].mean[t] - here[a].mean[t])
      .map((name) => {
        const { mean, low, high, paper } = here[name];
        const quoted = t === last && paper !== null ? paper.toFixed(1) : "not given";
        return [looks[name].label, mean[t].toFixed(1), `${low[t].toFixed(1)} to ${high[t].toFixed(1)}`, quoted];
      });
    charts.replaceChildren(left.node, right.node);
    numbers.replaceChildren(table(["Method", "Our mean (Mbit/s)", "95% interval", "In the paper's text"], rows));
    count.textContent = t;
    status.textContent = rows.length
      ? `With ${nTx.value} stations, ${error.value} dB of error and T = ${t}, the highest mean shown is ` +
        `${rows[0][1]} Mbit/s (${rows[0][0]}).`
      : "Choose at least one method.";
  };

  const methods = Object.entries(looks).map(([name, { label, colour, dashes }]) => {
    const stroke = svg("path", { d: "M0,5H36", stroke: colour, "stroke-width": 2, "stroke-dasharray": dashes });
    return html("label", {}, boxes[name], svg("svg", { width: 36, height: 10, "aria-hidden": true }, stroke), label);
  });
  const controls = [labelled("Stations", nTx), labelled("Simulation error", error), labelled("Steps T", step, count)];
  const engineNames = { fast: "our compiled engine", botorch: "BoTorch" };
  show(
    "curves",
    "Choose a setting and some methods. T counts the simulations after the random ones at the start, and the error is the " +
      `standard deviation of what the simulator gets wrong. Each line is the mean of ${n_trials} trials, run on ` +
      `${engines.map((name) => engineNames[name]).join(" and ")}, in its 95% confidence interval. ` +
      "Rings are the values that the paper's text gives.",
    [
      html("div", { class: "controls" }, ...controls),
      html("div", { class: "controls", role: "group", "aria-label": "Methods" }, ...methods),
      charts,
      status,
      numbers,
    ],
    draw,
  );
}
