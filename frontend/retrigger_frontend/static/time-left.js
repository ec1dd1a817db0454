// The time that work still needs, from the pace at which this page has seen it advance.
import { element } from "./ui.js";

const MIN_WATCHED_S = 2;
const histories = new Map();

function inWords(seconds) {
  if (seconds < 7.5) return "a few seconds left";
  if (seconds < 55) return `about ${10 * Math.round(seconds / 10)} s left`;
  if (seconds < 5400) return `about ${Math.round(seconds / 60)} min left`;
  return `about ${Math.round(seconds / 3600)} h left`;
}

/** In words, or "" until there is a pace. Call it each time the fraction of that work is read. */
export function timeLeft(work, fraction) {
  const nowS = performance.now() / 1000;
  let history = histories.get(work);
  if (!history || fraction < history.latest) histories.set(work, (history = { latest: fraction }));
  // The pace is counted from the first step seen, which leaves out the wait for a worker.
  if (fraction > history.latest) history.first ??= { fraction, atS: nowS };
  history.latest = fraction;
  const { first } = history;
  if (!first || fraction === first.fraction || fraction >= 1 || nowS - first.atS < MIN_WATCHED_S) return "";
  return inWords(((nowS - first.atS) * (1 - fraction)) / (fraction - first.fraction));
}

/** Beside every bar. One that is replaced as the page refreshes names its work in `data-work`. */
export function showTimesLeft() {
  for (const bar of document.querySelectorAll("progress")) {
    const work = bar.dataset.work ?? bar.closest("[data-follow]")?.dataset.follow ?? bar;
    const text = bar.hidden || bar.position < 0 ? "" : timeLeft(work, bar.position);
    let note = bar.nextElementSibling?.matches(".time-left") ? bar.nextElementSibling : null;
    if (text && !note) bar.after((note = element("span", { className: "time-left muted small" })));
    if (note) note.textContent = text;
  }
}
