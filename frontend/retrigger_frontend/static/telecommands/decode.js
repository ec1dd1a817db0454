import { upload } from "../api.js";
import { element } from "../ui.js";

const MAX_ROWS = 10000;
const chooser = document.getElementById("packets");
const output = document.getElementById("decoded");

const notice = (tone, text) => element("p", { className: `notice ${tone}` }, text);
const row = (tag, cells) => element("tr", {}, ...cells.map((text) => element(tag, {}, text)));

function present(name, { packet_count: packets, size_bytes: bytes, changes, warnings, check }) {
  const rows = changes.slice(0, MAX_ROWS).map(({ name, place, old, new: value }) => {
    return row("td", [name, place, old ?? "unknown", old === value ? `${value} (no change)` : value]);
  });
  const headings = element("thead", {}, row("th", ["Parameter", "Strip and scale", "On board", "Would become"]));
  if (changes.length > MAX_ROWS) warnings.push(`Only the first ${MAX_ROWS} settings are shown.`);
  return [
    notice("success", `${name}: ${changes.length} setting(s) in ${packets} packet(s), ${bytes} bytes, ${check}.`),
    ...warnings.map((warning) => notice("warning", warning)),
    element("div", { className: "card table-wrap" }, element("table", {}, headings, element("tbody", {}, ...rows))),
  ];
}

chooser.addEventListener("change", async () => {
  const [file] = chooser.files;
  if (!file) return;
  try {
    const decoded = await upload(`/api/v1/telecommands/decode?filename=${encodeURIComponent(file.name)}`, file);
    output.replaceChildren(...present(file.name, decoded));
  } catch (error) {
    output.replaceChildren(notice("error", error.message));
  }
  chooser.value = "";
});
