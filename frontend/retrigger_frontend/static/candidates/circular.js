// The spectrum, its fits and the draft text, which the server works out after the page is shown.
import { upload } from "../api.js";
import { draw } from "../plot.js";
import { toast } from "../ui.js";
import { fetchHtml } from "./vetting.js";

const card = document.getElementById("circular");
let interval = "";

async function refresh(wanted = interval) {
  card.innerHTML = await fetchHtml(`${card.dataset.url}?${wanted}`);
  interval = wanted;
  const plot = card.querySelector("[data-spectrum]");
  if (plot) await draw(plot, plot.dataset.spectrum);
}

async function copyDraft() {
  const draft = card.querySelector("#draft");
  draft.closest("details").open = true;
  draft.select();
  // Browsers offer the clipboard only over HTTPS or on this machine.
  const copied = await navigator.clipboard?.writeText(draft.value).then(() => true, () => false);
  toast(copied ? "The draft is copied." : "The draft is selected: press Ctrl+C.");
}

card.addEventListener("submit", (event) => {
  event.preventDefault();
  return refresh(new URLSearchParams(new FormData(event.target)));
});
card.addEventListener("reset", () => refresh(""));
card.addEventListener("click", ({ target }) => {
  if (target.matches("[data-copy]")) copyDraft();
  if (target.matches("[data-choose-area]")) target.nextElementSibling.click();
});
card.addEventListener("change", async ({ target }) => {
  const file = target.files?.[0];
  if (!file) return;
  target.value = "";
  await upload(`${target.dataset.url}?${new URLSearchParams({ filename: file.name })}`, file);
  await refresh();
});

refresh().catch((error) => (card.lastElementChild.textContent = error.message));
