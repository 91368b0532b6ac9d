"use strict";
const drawings = JSON.parse(document.getElementById("drawings").textContent);

function draw(id, data, layout, config = {}) {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 13, color: "#1c2733" };
  const modeBarButtons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]];
  const plain = { displaylogo: false, responsive: true, typesetMath: false, showTips: false, modeBarButtons };
  return Plotly.react(id, data, { font, ...layout }, { ...plain, ...config });
}

for (const [id, figure] of Object.entries(drawings.charts)) draw(id, figure.data, figure.layout);
