import { upload } from "../api.js";
import { element } from "../ui.js";

const MAX_ROWS = 2000;
const TONES = { agrees: "success", "agrees in part": "warning", differs: "error" };
const chooser = document.getElementById("report");
const output = document.getElementById("readback");

const notice = (tone, text) => element("p", { className: `notice ${tone}` }, text);
const row = (tag, cells) => element("tr", {}, ...cells.map((text) => element(tag, {}, text)));

function table(discrepancies) {
  const headings = element("thead", {}, row("th", ["Parameter", "Strip and scale", "Recorded", "Reported"]));
  const rows = discrepancies.slice(0, MAX_ROWS).map((each) => row("td", [each.name, each.place, each.recorded, each.reported]));
  return element("div", { className: "table-wrap" }, element("table", {}, headings, element("tbody", {}, ...rows)));
}

function present(name, { verdict, summary, discrepancies, unreported, notes }) {
  const parts = [notice(TONES[verdict], `${name}: ${summary}`), ...notes.map((note) => notice("", note))];
  if (discrepancies.length > MAX_ROWS) parts.push(notice("warning", `Only the first ${MAX_ROWS} are shown.`));
  if (discrepancies.length) parts.push(table(discrepancies));
  if (unreported.length) parts.push(element("p", { className: "muted" }, `Not checked, or not whole: ${unreported.join(", ")}.`));
  return parts;
}

chooser?.addEventListener("change", async () => {
  const [file] = chooser.files;
  if (!file) return;
  try {
    const readback = await upload(`/api/v1/telecommands/onboard/readback?filename=${encodeURIComponent(file.name)}`, file);
    output.replaceChildren(...present(file.name, readback));
  } catch (error) {
    output.replaceChildren(notice("error", error.message));
  }
  chooser.value = "";
});
