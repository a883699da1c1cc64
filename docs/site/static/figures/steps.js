// Algorithm 1, one step at a time.
"use strict";

{
  const { html, menu, slider, labelled, limits, chart, show } = bsplan;
  const { grid_m, n_init, landscapes } = bsplan.data.steps;
  const [BLUE, RED] = ["#0072B2", "#D55E00"];

  const runs = Object.values(landscapes)[0].runs;
  const nSteps = Object.values(runs)[0].beliefs.length;
  const step = slider(1, nSteps, 1);
  const kernel = menu(Object.keys(runs));
  const landscape = menu(Object.keys(landscapes));
  const [count, charts, status] = [html("span"), html("div"), html("p", { role: "status" })];

  const draw = () => {
    const { truth, runs } = landscapes[landscape.value];
    const { x_m, mbps, beliefs } = runs[kernel.value];
    const n = n_init + step.valueAsNumber - 1; // the observations so far; number n is the next
    const { mean, sd, ei } = beliefs[n - n_init]; // on the grid, and then at the next point
    const edge = (belief, side) => belief.mean.map((value, i) => value + 2 * side * belief.sd[i]);
    const best = mbps.indexOf(Math.max(...mbps.slice(0, n)));
    const axes = { width: 760, x: [0, grid_m.at(-1)], xLabel: "x of the station (m)" };
    const seen = x_m.slice(0, n).map((x, i) => `${mbps[i].toFixed(1)} at ${x.toFixed(0)} m`);

    const above = chart({
      ...axes,
      height: 270,
      y: limits([...truth, ...beliefs.flatMap((each) => [...edge(each, -1), ...edge(each, 1)])]),
      yLabel: "Throughput (Mbit/s)",
      text: `The model's prediction along the road. The observations in Mbit/s: ${seen.join(", ")}.`,
    });
    above.band(grid_m, edge({ mean, sd }, -1), edge({ mean, sd }, 1), BLUE);
    above.line(grid_m, truth, "#222", [5, 4], 1);
    above.line(grid_m, mean, BLUE);
    above.rule(x_m[n], RED);
    for (let i = 0; i < n; i++) above.dot(x_m[i], mbps[i], "#222");
    above.dot(x_m[n], mbps[n], RED, "white");

    const below = chart({
      ...axes,
      height: 150,
      y: [0, 1.05 * Math.max(...ei, 0.01)],
      yLabel: "EI (Mbit/s)",
      text: `The expected improvement along the road. The best candidate is at ${x_m[n].toFixed(0)} m.`,
    });
    below.band(grid_m, grid_m.map(() => 0), ei, RED, 0.5);
    below.rule(x_m[n], RED);

    charts.replaceChildren(above.node, below.node);
    count.textContent = `${step.value} of ${nSteps}`;
    status.textContent =
      `The best of ${n} observations is ${mbps[best].toFixed(2)} Mbit/s. ` +
      `BO tries x = ${x_m[n].toFixed(1)} m next, where the model predicts ${mean.at(-1).toFixed(2)} Mbit/s ` +
      `with a standard deviation of ${sd.at(-1).toFixed(2)}, and the EI is ${ei.at(-1).toFixed(3)}. ` +
      `It finds ${mbps[n].toFixed(2)} Mbit/s${mbps[n] > mbps[best] ? ", a new record" : ""}.`;
  };

  const controls = [labelled("Step", step, count), labelled("Kernel", kernel), labelled("Landscape", landscape)];
  show(
    "steps",
    "Move the slider to step through BO. It sees only the black dots, and not the true function (dashed). " +
      "The blue line is its model's prediction, in a band of two standard deviations. " +
      "It evaluates next (the ring) where the expected improvement (EI) is highest. " +
      "With seed 0 the RBF model takes the dots for noise, so the EI is nearly zero everywhere and steps are wasted.",
    [html("div", { class: "controls" }, ...controls), charts, status],
    draw,
  );
}
