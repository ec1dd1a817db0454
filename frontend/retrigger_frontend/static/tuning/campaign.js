import { api } from "../api.js";
import { draw } from "../plot.js";

const byId = (id) => document.getElementById(id);
const { url, set } = byId("figures").dataset;
let shown;

async function showSky(number) {
  shown = number;
  byId("sky-card").hidden = false;
  byId("sky-title").textContent = `Sky image with simulated burst ${number}`;
  await draw(byId("sky"), `${url}/injections/${number}/sky?strip=${byId("sky-strip").value}`);
  byId("sky-card").scrollIntoView({ behavior: "smooth" });
}

byId("thresholds-of").addEventListener("change", (event) => event.currentTarget.submit());
byId("sky-strip").addEventListener("change", () => showSky(shown));
for (const button of document.querySelectorAll("[data-injection]")) {
  button.addEventListener("click", () => showSky(button.dataset.injection));
}

const figures = await api("GET", `${url}/figures?parameter_set=${set}`);
await Promise.all(Object.entries(figures).map(([id, figure]) => draw(byId(id), figure)));
byId("found").on("plotly_click", ({ points }) => showSky(points[0].customdata));
