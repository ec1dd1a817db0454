// A finished run's plots.
import { draw } from "../plot.js";

const plot = document.getElementById("history");
const strip = document.getElementById("history-strip");
const skyChoice = document.getElementById("sky-choice");
const run = `/runs/${plot.dataset.run}`;

function drawHistory() {
  const query = new URLSearchParams(strip.value ? { strip: strip.value } : {});
  const axis = plot.layout?.xaxis;
  if (axis && !axis.autorange) {
    // Plotly leaves out the trailing parts of a time that are zero.
    const whole = (time) => time.slice(0, 23) + "0000-01-01 00:00:00".slice(time.length);
    query.set("start", whole(axis.range[0]));
    query.set("stop", whole(axis.range[1]));
  }
  return draw(plot, `/api/v1${run}/figures/history?${query}`);
}

function open({ points: [point] }) {
  const keys = point.data.meta?.keys;
  if (!keys) return location.assign(`/candidates/${point.customdata}`);
  const query = new URLSearchParams(keys.map((key, index) => [key, point.customdata[index]]));
  location.assign(`${run}/viewer?${query}`);
}

function drawSky() {
  document.getElementById("sky-link").href = `${run}/viewer?${skyChoice.selectedOptions[0].dataset.viewer}`;
  return draw(document.getElementById("sky"), `/api/v1${run}/figures/${skyChoice.value}`);
}

if (skyChoice) {
  skyChoice.addEventListener("change", drawSky);
  drawSky();
}
await drawHistory();
strip.addEventListener("change", drawHistory);
plot.on("plotly_click", open);
plot.on("plotly_relayout", (change) => Object.keys(change).some((key) => key.startsWith("xaxis.")) && drawHistory());
