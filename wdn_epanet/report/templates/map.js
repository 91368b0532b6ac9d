const { views, shared, junctions, extent, pressures, classes, units, weight } = drawings.map;
const choice = document.getElementById("state");
const everyJunction = junctions.ids.map((_, index) => index);
const mapOf = (view) => document.getElementById(`map-${view}`);
let shownView = "size";

function junctionDetails(index, state) {
  const lines = [`<b>Junction ${junctions.ids[index]}</b>`, `Elevation ${junctions.elevation[index]} ${units.length}`];
  if (state?.pressure[index] === null) lines.push("Cut off by shut links");
  else if (state) lines.push(`Pressure ${state.pressure[index]} ${units.pressure}${state.when?.[index] ?? ""}`);
  if (state && state.margin[index] !== null) lines.push(`Margin ${state.margin[index]} ${units.pressure}`);
  return lines.join("<br>");
}

function junctionTrace(indices, state) {
  return {
    x: indices.map((index) => junctions.x[index]),
    y: indices.map((index) => junctions.y[index]),
    hovertext: indices.map((index) => junctionDetails(index, state)),
    hoverinfo: "text",
    text: junctions.named ? indices.map((index) => junctions.ids[index]) : undefined,
    textposition: "top right",
    textfont: { size: 11, color: "#5b6875" },
    mode: junctions.named ? "markers+text" : "markers",
  };
}

function plainJunctions() {
  const trace = { ...junctionTrace(everyJunction, pressures[0]), showlegend: false };
  trace.marker = { size: 6 * weight, color: "white", line: { color: "#39434e", width: weight } };
  return [junctions.dotted ? trace : { ...trace, mode: "none" }];
}

function junctionsByMargin() {
  const state = pressures[choice?.selectedIndex ?? 0];
  if (choice) document.getElementById("state-name").textContent = `(${state.name})`;
  const members = classes.map(() => []);
  state.margin.forEach((margin, index) => {
    members[classes.findIndex(({ below }) => below === null || (margin ?? Infinity) < below)].push(index);
  });
  // The tightest are drawn last and largest, so that none is hidden.
  return classes.map(({ name, colour }, rank) => ({
    ...junctionTrace(members[rank], state),
    name,
    legendrank: rank,
    marker: { size: rank < 2 ? 6 + 6 * weight : 9 * weight, color: colour },
  })).reverse();
}

function drawMap(view, ranges = {}) {
  const nodes = view === "margin" ? junctionsByMargin() : plainJunctions();
  const axis = (name) => ({ visible: false, range: ranges[name], autorangeoptions: { include: extent[name] } });
  const layout = {
    xaxis: axis("x"),
    yaxis: { ...axis("y"), scaleanchor: "x" },
    // A fixed margin gives every view the same scale, whatever its legend holds.
    margin: { l: 8, r: 170, t: 8, b: 8, autoexpand: false },
    legend: { x: 1.01, y: 0.94, itemsizing: view === "margin" ? "constant" : "trace" },
    showlegend: true,
    dragmode: "pan",
    hovermode: "closest",
    hoverlabel: { align: "left", bgcolor: "white", bordercolor: "#8793a0", font: { color: "#1c2733" } },
  };
  const copies = shared.map((trace) => ({ ...trace }));
  return draw(`map-${view}`, [...views[view], ...nodes, ...copies], layout, { scrollZoom: true, doubleClick: "autosize" });
}

function show(view) {
  if (view === shownView) return;
  const { xaxis, yaxis } = mapOf(shownView).layout;
  Plotly.relayout(mapOf(view), { "xaxis.range": [...xaxis.range], "yaxis.range": [...yaxis.range] });
  for (const button of document.querySelectorAll("button[data-view]")) {
    const isShown = button.dataset.view === view;
    button.setAttribute("aria-pressed", isShown);
    document.getElementById(`view-${button.dataset.view}`).classList.toggle("shown", isShown);
  }
  shownView = view;
}

for (const button of document.querySelectorAll("button[data-view]")) {
  button.addEventListener("click", () => show(button.dataset.view));
}
choice?.addEventListener("change", () => {
  const { xaxis, yaxis } = mapOf("margin").layout;
  drawMap("margin", { x: xaxis.range, y: yaxis.range });
  show("margin");
});
Promise.all(Object.keys(views).map((view) => drawMap(view))).then(() => document.body.classList.add("drawn"));
