// The pictures and the adjustable light curves, of a candidate or of a targeted search.
import { api } from "../api.js";
import { draw, plotly } from "../plot.js";
import { onKeys } from "./vetting.js";

function explain(parent, error) {
  const messages = parent.querySelectorAll(".plot-message");
  for (const message of messages) message.textContent = error.message;
  if (!messages.length) throw error;
}

async function showPictures(parent) {
  const [figures] = await Promise.all([api("GET", parent.dataset.url), plotly()]);
  for (const target of parent.querySelectorAll("[data-picture]")) await draw(target, figures[target.dataset.picture]);
}

function showTimeline(card) {
  const form = card.querySelector("form");
  const plot = card.querySelector(".plot");
  const refresh = async () => {
    const url = new URL(card.dataset.url, location);
    for (const [name, value] of new FormData(form)) if (value) url.searchParams.set(name, value);
    await draw(plot, url.href);
    card.querySelector("[data-bin]").textContent = plot.layout?.meta.bin_s ?? "…";
  };
  const update = () => refresh().catch((error) => explain(card, error));
  const scaleBins = (factor) => {
    const wanted = (Number(form.bin_s.value) || plot.layout?.meta.bin_s) * factor;
    const option = [...form.bin_s.options].find(({ value }) => Math.abs(value / wanted - 1) < 0.01);
    if (!option) return;
    option.selected = true;
    update();
  };
  form.addEventListener("change", ({ target }) => {
    target.blur();
    update();
  });
  onKeys({ "[": () => scaleBins(0.5), "]": () => scaleBins(2) });
  update();
}

const [pictures, timeline] = ["pictures", "timeline"].map((id) => document.getElementById(id));
if (pictures) showPictures(pictures).catch((error) => explain(pictures, error));
if (timeline) showTimeline(timeline);
