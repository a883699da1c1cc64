// The paper's Eq. 2 on stored maps: move the stations, switch them off, and see the SINR.
"use strict";

{
  const { html, slider, checkbox, table, chart, show } = bsplan;
  const data = bsplan.data.stations;
  const { area_m, x_m, y_m, colours, range_db } = data;

  const stored = new DataView(Uint8Array.from(atob(data.gain), (c) => c.charCodeAt(0)).buffer);
  const nRx = stored.byteLength / 2 / (x_m.length * y_m.length);
  const side = Math.sqrt(nRx); // the receivers run from west to east, in rows from the south
  const snr = (station, spot, receiver) => {
    const units = stored.getInt16(2 * ((station * x_m.length + spot) * nRx + receiver), true);
    return data.power_over_noise * 10 ** ((units * data.db_per_unit) / 10);
  };

  const stations = y_m.map((y, i) => {
    const [on, spot] = [checkbox(true), slider(0, x_m.length - 1, data.start[i])];
    on.setAttribute("aria-label", `Station ${i} is on`);
    spot.setAttribute("aria-label", `Position of station ${i}`);
    return { y, on, spot, place: html("span"), share: html("span") };
  });

  // The throughput in Mbit/s, each receiver's best SINR in dB, and the count that each station serves.
  const evaluate = () => {
    const spots = stations.map(({ on, spot }) => (on.checked ? spot.valueAsNumber : null));
    const [sinrDb, served] = [[], stations.map(() => 0)];
    let bits = 0;
    for (let r = 0; r < nRx; r++) {
      const signals = spots.map((spot, i) => (spot === null ? 0 : snr(i, spot, r)));
      const sinr = signals.map((own, i) => own / signals.reduce((sum, s, j) => (j === i ? sum : sum + s), 1));
      const best = Math.max(...sinr);
      for (const each of sinr) bits += Math.log2(1 + each);
      if (best > 0) served[sinr.indexOf(best)]++;
      sinrDb.push(10 * Math.log10(best));
    }
    return { mbps: (data.bandwidth_mhz * bits) / nRx, sinrDb, served };
  };

  const picture = (sinrDb) => {
    const canvas = html("canvas", { width: side, height: side });
    const pen = canvas.getContext("2d");
    sinrDb.forEach((value, r) => {
      const level = Math.floor(((value - range_db[0]) / (range_db[1] - range_db[0])) * colours.length);
      pen.fillStyle = colours[Math.min(Math.max(level, 0), colours.length - 1)];
      pen.fillRect(r % side, side - 1 - Math.floor(r / side), 1, 1);
    });
    return canvas.toDataURL();
  };

  const axes = { width: 420, height: 392, x: [0, area_m], y: [0, area_m] };
  const map = chart({ ...axes, xLabel: "x (m)", yLabel: "y (m)", text: "" });
  const size = map.px(area_m) - map.px(0);
  const image = map.add("image", { x: map.px(0), y: map.py(area_m), width: size, height: size });
  for (let i = 1; i < y_m.length; i++) {
    map.line([0, area_m], Array(2).fill((i * area_m) / y_m.length), "#fff8", [], 0.7);
  }
  for (const y of y_m) {
    for (const x of x_m) map.add("circle", { cx: map.px(x), cy: map.py(y), r: 1.5, fill: "white" });
  }
  const marks = stations.map(() => map.add("path", { fill: "white", stroke: "black" }));
  const TRIANGLE = "M0,-9L8,6H-8Z";
  const CROSS = "M-7,-4l3,-3l4,4l4,-4l3,3l-4,4l4,4l-3,3l-4,-4l-4,4l-3,-3l4,-4Z";
  const status = html("p", { role: "status" });
  let record = 0;

  const draw = () => {
    const { mbps, sinrDb, served } = evaluate();
    const percent = (count) => `${((100 * count) / nRx).toFixed(1)}%`;
    image.setAttribute("href", picture(sinrDb));
    const places = stations.map(({ y, on, spot, place, share }, i) => {
      const x = x_m[spot.valueAsNumber];
      marks[i].setAttribute("d", on.checked ? TRIANGLE : CROSS);
      marks[i].setAttribute("transform", `translate(${map.px(x)},${map.py(y)})`);
      spot.setAttribute("aria-valuetext", `${x} m`);
      [place.textContent, share.textContent] = [x, percent(served[i])];
      return `Station ${i} is ${on.checked ? "on" : "off"} at x = ${x} m, y = ${y} m.`;
    });
    map.node.setAttribute("aria-label", `A map of the strongest station's SINR. ${places.join(" ")}`);
    record = Math.max(record, mbps);
    status.replaceChildren(
      html("b", {}, `The throughput is ${mbps.toFixed(1)} Mbit/s.`),
      ` The SINR is at least 10 dB in ${percent(sinrDb.filter((value) => value >= 10).length)} of the area.` +
        ` Your best throughput so far is ${record.toFixed(1)} Mbit/s.`,
    );
  };

  // A click or a drag in a strip takes its station to the nearest stored position.
  let held = null;
  const nearest = (values, to) => values.reduce((b, v, i) => (Math.abs(v - to) < Math.abs(values[b] - to) ? i : b), 0);
  const follow = (event) => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.node.getScreenCTM().inverse());
    if (event.type === "pointerdown") held = stations[nearest(y_m.map(map.py), at.y)];
    const spot = nearest(x_m.map(map.px), at.x);
    if (held && spot !== held.spot.valueAsNumber) {
      held.spot.value = spot;
      draw();
    }
  };
  map.node.addEventListener("pointerdown", follow);
  map.node.addEventListener("pointermove", follow);
  for (const end of ["pointerup", "pointercancel"]) window.addEventListener(end, () => (held = null));

  const ramp = html("span", { class: "ramp", style: `background: linear-gradient(to right, ${colours})` });
  const scale = html("div", { class: "scale" }, `SINR: ${range_db[0]} dB`, ramp, `${range_db[1]} dB`);
  const rows = stations.map(({ on, spot, place, share }, i) => [i, on, spot, place, share]).reverse();
  const controls = table(["Station", "On", "Position", "x (m)", "Area served"], rows);
  show(
    "stations",
    "Move each station along its strip, on the map or with its slider, and switch some off. The colour is the " +
      "signal-to-interference-plus-noise ratio (SINR) of the strongest station. The throughput is the data rate, averaged " +
      "over the area. How high can you get it? Each small dot is a position whose map was simulated beforehand.",
    [html("div", { class: "pair" }, html("div", { class: "map" }, map.node, scale), controls), status],
    draw,
  );
}
