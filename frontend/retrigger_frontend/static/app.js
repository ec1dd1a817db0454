// What every page does.
import "./forms.js";
import { draw } from "./plot.js";
import { showTimesLeft } from "./time-left.js";
import { element, showError } from "./ui.js";

window.addEventListener("unhandledrejection", (event) => {
  if (event.reason?.name === "AbortError" || event.reason?.status) event.preventDefault();
  showError(event.reason);
});

for (const link of document.querySelectorAll("a[data-offset]")) {
  const url = new URL(location);
  url.searchParams.set("offset", link.dataset.offset);
  link.href = url;
}

for (const target of document.querySelectorAll("[data-figure]")) {
  const message = element("div", { className: "plot-message" }, "Loading…");
  target.append(message);
  draw(target, target.dataset.figure).catch((error) => (message.textContent = error.message));
}

setInterval(showTimesLeft, 1000);
document.addEventListener("refreshed", showTimesLeft);
