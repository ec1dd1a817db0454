// Following the work that a page shows as unfinished, and reloading when any of it ends.
import { api, poll } from "../api.js";

const followed = [...document.querySelectorAll("[data-follow]")];

async function hasEnded(box) {
  const { state, fraction } = await api("GET", box.dataset.follow);
  if (fraction !== undefined) box.querySelector("progress").value = fraction;
  const percent = fraction ? `, ${Math.floor(100 * fraction)}%` : "";
  box.querySelector("small").textContent = state === "queued" ? "waiting for a worker" : state + percent;
  return !["queued", "running"].includes(state);
}

if (followed.length) {
  const periodMs = 400 + 200 * followed.length;
  await poll(async () => (await Promise.all(followed.map(hasEnded))).includes(true), periodMs);
  location.reload();
}
