// Draws the page's figures. Every label in the data is already escaped for Plotly.
"use strict";
(() => {
  const plan = JSON.parse(document.getElementById("plan").textContent);
  const { buses, branches, units, islands, keyLoads, openSwitches, style } = plan;
  const slider = document.getElementById("period");
  const [few, many] = [buses.xy.length <= style.fewBuses, buses.xy.length >= style.manyBuses];
  const islandsInLegend = islands.length <= style.colours.length;
  const islandLabel = new Map(islands.map((island) => [island.id, island.label]));
  const unitsAt = buses.xy.map(() => []);
  units.bus.forEach((bus, unit) => unitsAt[bus].push(unit));
  const busSize = 4 * style.width;
  // What a written plan makes live without a unit belongs to no island.
  const groups = [
    ...islands.map((one) => ({ ...one, colour: style.colours[one.style], symbol: style.markers[one.style] })),
    { id: -1, label: "Live without a unit", colour: style.ink, symbol: "circle" },
  ];

  const map = document.getElementById("map");
  // Below this width, a legend beside a figure would take a third of it.
  const isNarrow = () => map.clientWidth < 700;

  const where = (items, test) => [...items.keys()].filter(test);
  const lines = (parts) => parts.filter(Boolean).join("<br>");
  const known = (value, text) => (value === null ? "" : text);

  function draw(id, data, layout) {
    const axis = { gridcolor: style.grid, zeroline: false, automargin: true };
    const whole = {
      height: 340,
      margin: { l: 64, r: 16, t: 28, b: 48 },
      font: { family: "system-ui, sans-serif", color: style.ink },
      hovermode: "closest",
      hoverlabel: { namelength: -1, bgcolor: "white", bordercolor: style.ink, font: { color: style.ink } },
      ...layout,
      legend: { ...(isNarrow() && { orientation: "h", x: 0, y: 0, yref: "container", yanchor: "bottom" }), ...layout.legend },
      xaxis: { ...axis, ...layout.xaxis },
      yaxis: { ...axis, ...layout.yaxis },
    };
    document.getElementById(id).style.height = `${whole.height}px`;
    // Named one by one, so that no button which uploads the figure can appear.
    const modeBarButtons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
    Plotly.react(id, data.filter((trace) => trace.x.length), whole, { responsive: true, displaylogo: false, modeBarButtons });
  }

  function strokes(chosen, line, more) {
    const points = chosen.flatMap((branch) => [...branches.path[branch], [null, null]]);
    return { ...dots(points, {}), mode: "lines", line, ...more };
  }

  function dots(points, marker, more) {
    const [x, y] = [0, 1].map((axis) => points.map((point) => point[axis]));
    return { x, y, mode: "markers", marker, hoverinfo: more?.hovertext ? "text" : "skip", showlegend: false, ...more };
  }

  const hasPhases = buses.curves[0].values !== null;

  function phaseLines(t, bus) {
    const unbalance = buses.unbalance[t][bus];
    const voltages = buses.curves.map(({ label, values }) => known(values[t][bus], `${label}: ${values[t][bus]} pu`));
    return [...voltages.slice(3), ...voltages.slice(0, 3), known(unbalance, `${unbalance} % unbalance`)];
  }

  function busText(t, bus) {
    const [ac, linear, demand] = [buses.vm[t][bus], buses.vmLinear[t][bus], buses.demand[t][bus]];
    return lines([
      buses.label[bus],
      buses.live[t][bus] ? islandLabel.get(buses.island[t][bus]) : "dark",
      ...(hasPhases ? phaseLines(t, bus) : [known(ac, `${ac} pu in AC`), known(linear, `${linear} pu in the linear model`)]),
      demand && `${buses.served[t][bus]} of ${demand} MW served`,
      ...where(keyLoads, (at) => keyLoads[at].bus === bus).map((at) => `tag ${at + 1}: ${keyLoads[at].name}`),
      ...unitsAt[bus].map((unit) => unitText(t, unit)),
    ]);
  }

  function history(t, live) {
    if (live[t]) {
      const since = live.lastIndexOf(0, t) + 1;
      return since ? `energised in period ${since}` : "live from the start";
    }
    const [last, next] = [live.lastIndexOf(1, t), live.indexOf(1, t)];
    return next >= 0 ? `dark, energised in period ${next}` : last >= 0 ? `dark from period ${last + 1}` : "never energised";
  }

  function branchText(t, branch) {
    const [power, loading] = [branches.power[t][branch], branches.loading[t][branch]];
    return lines([
      branches.label[branch],
      branches.damaged[t][branch] && "damaged",
      history(t, branches.live.map((live) => live[branch])),
      known(power, `${power} MW`),
      known(loading, `${loading} % loaded`),
    ]);
  }

  function unitText(t, unit) {
    const [output, loading] = [units.output[t][unit], units.loading[t][unit]];
    const running = ["running", known(output, `${output} MW`), known(loading, `${loading} % loaded`)];
    const phases = units.phaseOutput.map((output, at) => known(output[t][unit], `${"abc"[at]} ${output[t][unit]} MW`));
    const details = [running, phases].map((parts) => parts.filter(Boolean).join(", "));
    return lines([units.label[unit], ...(units.started[t][unit] ? details : ["off"])]);
  }

  function branchTraces(t) {
    const live = (branch) => branches.live[t][branch];
    const fresh = where(branches.path, (branch) => t > 0 && live(branch) && !branches.live[t - 1][branch]);
    const dark = where(branches.path, (branch) => !live(branch));
    const width = 1.4 * style.width;
    return [
      strokes(dark, { color: style.dark, width: 1, dash: "2px,2px" }, { name: "Dark", showlegend: true }),
      strokes(fresh, { color: style.ink, width: 1.4 * width + 2.5 }, { name: "New in this period", showlegend: true }),
      ...groups.map(({ id, colour }) => {
        const own = where(branches.path, (branch) => live(branch) && branches.island[t][branch] === id);
        return strokes(own, { color: colour, width }, { legendgroup: `island ${id}` });
      }),
    ];
  }

  function busTraces(t) {
    const trace = (chosen, marker, more) => dots(chosen.filter((bus) => buses.marked[bus]).map((bus) => buses.xy[bus]), marker, more);
    const hollow = { size: 0.8 * busSize, color: "white", line: { color: style.dark, width: 1 } };
    return [
      trace(where(buses.xy, (bus) => !buses.live[t][bus]), hollow, { name: "Dark buses" }),
      ...groups.map(({ id, label, colour, symbol }) => trace(
        where(buses.xy, (bus) => buses.live[t][bus] && buses.island[t][bus] === id),
        { size: 1.15 * busSize, color: colour, symbol },
        { name: label, legendgroup: `island ${id}`, showlegend: islandsInLegend },
      )),
    ];
  }

  function signTraces(t) {
    const outline = { color: style.ink, width: 1.3 };
    const damaged = [
      ...where(branches.path, (branch) => branches.damaged[t][branch]).map((branch) => branches.middle[branch]),
      ...buses.damaged.map((bus) => buses.xy[bus]),
    ];
    const open = openSwitches.xy.filter((_, at) => openSwitches.open[t][at]);
    const unitTrace = (name, blackStart, started, symbol, size) => {
      const chosen = where(units.bus, (unit) => units.blackStart[unit] === blackStart && units.started[t][unit] === started);
      const marker = { symbol, size, color: started ? style.ink : "white", line: { color: started ? "white" : style.ink, width: 1 } };
      return dots(chosen.map((unit) => buses.xy[units.bus[unit]]), marker, { name, showlegend: true });
    };
    return [
      dots(damaged, { symbol: "x-thin", size: 9, line: { color: style.ink, width: 2 } }, { name: "Damaged", showlegend: true }),
      dots(open, { symbol: "square", size: 7, color: "white", line: outline }, { name: "Open switch", showlegend: true }),
      unitTrace("Other generation", 0, 1, "hexagon", 9),
      unitTrace("Unit, off", 1, 0, "star", 7 + 4 * style.width),
      unitTrace("Unit, running", 1, 1, "star", 9 + 4 * style.width),
    ];
  }

  // Each route is drawn in full up to the job that its crew has reached by the end of the period, and faintly beyond it.
  function routeTraces(t) {
    return plan.routes.flatMap(({ name, start, sites, jobs, times }, at) => {
      const reached = times.filter(([begins]) => begins < t * plan.periodMinutes).length;
      const [way, colour] = [[...start, ...sites], style.colours.at(-1 - (at % style.colours.length))];
      const line = { color: colour, width: 1.6, dash: "6px,3px" };
      const sofar = start.length + reached;
      const fill = sites.map((_, job) => (job < reached ? colour : "white"));
      return [
        dots(way.slice(Math.max(sofar - 1, 0)), {}, { mode: "lines", line, opacity: 0.35, legendgroup: name }),
        dots(way.slice(0, sofar), {}, { mode: "lines", line, legendgroup: name }),
        dots(start, { symbol: "diamond", size: 10, color: "white", line: { color: colour, width: 2 } }, { legendgroup: name, hovertext: [`${name} sets out here`] }),
        dots(sites, { size: 15, color: fill, line: { color: colour, width: 2 } }, {
          name, legendgroup: name, showlegend: true, mode: "markers+text", hovertext: jobs,
          text: sites.map((_, job) => `${job + 1}`), textfont: { size: 9, color: fill.map((one) => (one === "white" ? style.ink : "white")) },
        }),
      ];
    });
  }

  // Hovering needs no marker, and every marker less makes the slider quicker.
  const hoverTraces = (t) => [
    dots(branches.middle, {}, { name: "Branches", mode: "none", hovertext: branches.label.map((_, branch) => branchText(t, branch)) }),
    dots(buses.xy, {}, { name: "Buses", mode: "none", hovertext: buses.label.map((_, bus) => busText(t, bus)) }),
  ];

  const busNames = dots(few ? buses.xy : [], {}, {
    mode: "text", text: buses.name.map((name) => ` ${name}`), textposition: "top right",
    textfont: { size: 11, color: "#444", shadow: "auto" },
  });

  // Fixed ranges keep the map still while the slider moves.
  const extent = (axis) => {
    const values = [buses.xy, ...branches.path].flat().map((point) => point[axis]);
    return [values.reduce((a, b) => Math.min(a, b)) - 6000, values.reduce((a, b) => Math.max(a, b)) + 6000];
  };
  const [xRange, yRange] = [extent(0), extent(1)];
  const span = ([low, high]) => high - low;

  // The names of the units, and a tag for each of the weightiest loads with its number and the time at which it is back.
  function tags(t, width, height) {
    const [across, up] = map.layout ? [map.layout.xaxis.range, map.layout.yaxis.range] : [xRange, yRange];
    const scale = Math.min(width / span(across), height / span(up));
    const pixels = ([x, y]) => [(x - across[0] - span(across) / 2) * scale + width / 2, (up[0] + span(up) / 2 - y) * scale + height / 2];
    const ofLoads = keyLoads.map((load, at) => ({
      xy: buses.xy[load.bus], text: `${at + 1} · ${load.back}`, always: true,
      look: { bordercolor: style.ink, bgcolor: load.served[t] ? style.ink : "white", font: { size: 11, color: load.served[t] ? "white" : style.ink } },
    }));
    const ofUnits = where(units.bus, (unit) => units.blackStart[unit]).map((unit) => ({
      xy: buses.xy[units.bus[unit]], text: units.name[unit], always: islandsInLegend,
      look: { bgcolor: "rgba(255,255,255,0.75)", borderpad: 0, font: { size: 11, weight: "bold" } },
    }));
    const wanted = [...ofLoads, ...ofUnits].map((tag) => ({ ...tag, at: pixels(tag.xy) }));
    // In a small net, each bus has its name above it and to the right.
    const marks = few ? buses.xy.map(pixels).flatMap(([x, y]) => [[x, y], [x + 10, y - 9]]) : [];
    return placeTags(wanted, marks, width, height).map(({ xy, text, look, shift }) => (
      { x: xy[0], y: xy[1], ax: shift[0], ay: shift[1], text, arrowhead: 0, arrowwidth: 1, arrowcolor: style.ink, standoff: 2, ...look }
    ));
  }

  function drawMap(t) {
    const margin = isNarrow() ? { l: 0, r: 0, t: 28, b: 110 } : { l: 0, r: 190, t: 28, b: 0 };
    const width = map.clientWidth - margin.r;
    const height = Math.round(Math.min(730, Math.max(290, (width * span(yRange)) / span(xRange))));
    draw("map", [...branchTraces(t), ...busTraces(t), ...signTraces(t), busNames, ...hoverTraces(t), ...routeTraces(t)], {
      height: height + margin.t + margin.b,
      margin,
      annotations: tags(t, width, height),
      uirevision: "keep the zoom",
      showlegend: true,
      legend: { tracegroupgap: 0, ...(isNarrow() && { yref: "paper", yanchor: "top", traceorder: "normal" }) },
      xaxis: { visible: false, range: [...xRange] },
      yaxis: { visible: false, range: [...yRange], scaleanchor: "x" },
    });
  }

  function drawVoltages(t) {
    const traces = (values, marker, dash, name) => {
      const fed = where(buses.xy, (bus) => values[t][bus] !== null && buses.steps[t][bus] !== null);
      const point = (bus) => [buses.steps[t][bus], values[t][bus]];
      const stretches = fed.flatMap((bus) => (buses.before[t][bus] < 0 ? [] : [point(buses.before[t][bus]), point(bus), [null, null]]));
      const line = { color: marker.color, width: 0.6 * style.width + 0.4, dash };
      const hovertext = fed.map((bus) => busText(t, bus));
      return [
        dots(stretches, {}, { mode: "lines", line, name, legendgroup: name, showlegend: many }),
        dots(fed.map(point), marker, { mode: many ? "none" : "markers", name, legendgroup: name, showlegend: !many, hovertext }),
      ];
    };
    const limit = (y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: style.ink, width: 1, dash: "dash" } });
    draw("voltage", [
      ...buses.curves.flatMap(({ label, colour, symbol, isLinear, values }) => (isLinear
        ? traces(values ?? buses.vmLinear, { symbol: `${symbol}-open`, size: 1.2 * busSize, color: colour }, "3px,2px", label)
        : traces(values ?? buses.vm, { symbol, size: 0.4 * busSize + 2, color: colour }, "solid", label))),
    ], {
      showlegend: true,
      shapes: buses.limits.map((y, at) => ({ ...limit(y), name: `Limits ${buses.limits.join(", ")}`, showlegend: at === 0 })),
      xaxis: { title: { text: "Branches from the unit" }, dtick: few ? 1 : null },
      yaxis: { title: { text: "Voltage in pu" }, range: [...buses.vmRange] },
    });
  }

  function show() {
    const t = slider.valueAsNumber;
    drawMap(t);
    drawVoltages(t);
    document.getElementById("caption").textContent = plan.captions[t];
    document.getElementById("voltage-period").textContent = t;
    document.getElementById("time").textContent = plan.times[t];
    // A row may stand for a run of periods, and starts with the first of them.
    const rows = [...document.querySelectorAll("#periods tbody tr")];
    const current = rows.findLast((row) => parseInt(row.cells[0].textContent) <= t);
    rows.forEach((row) => row.classList.toggle("current", row === current));
  }

  function drawAll() {
    show();
    for (const [id, { data, layout }] of Object.entries(plan.curves)) draw(id, data, layout);
  }

  // Paper cannot be unfolded.
  let folded = [];
  addEventListener("beforeprint", () => {
    folded = [...document.querySelectorAll("details:not([open])")];
    folded.forEach((list) => (list.open = true));
  });
  addEventListener("afterprint", () => folded.forEach((list) => (list.open = false)));

  slider.addEventListener("input", show);
  drawAll();
  addEventListener("resize", drawAll);
  // Zooming in makes room for names that were left out.
  map.on("plotly_relayout", () => drawMap(slider.valueAsNumber));
})();
