// Starting a targeted scan: the fields go in the query, and a chosen file is the body.
import { api } from "../api.js";
import { sendFile } from "../library/files.js";
import { keepUnderstood } from "../library/understood.js";
import { element } from "../ui.js";

const ADDRESS = "/api/v1/targeted-searches";

function start(form) {
  const { sky_map: skyMap, list, ...fields } = Object.fromEntries(new FormData(form));
  const query = Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== ""));
  if (list.name) {
    if (skyMap.name || ["time", "ra", "dec", "radius"].some((name) => name in query)) {
      throw new Error("A list gives its own times and places. Clear the time, the position and the sky map.");
    }
    return sendFile(`${ADDRESS}/lists`, list, query);
  }
  if (skyMap.name && !skyMap.size) throw new Error(`${skyMap.name} is empty. Fetch it again.`);
  return skyMap.name ? sendFile(ADDRESS, skyMap, query) : api("POST", `${ADDRESS}?${new URLSearchParams(query)}`);
}

document.getElementById("scan")?.addEventListener("submit", async (event) => {
  const { target: form, submitter: button } = event;
  event.preventDefault();
  form.querySelector("[role=alert]")?.remove();
  button.disabled = true;
  try {
    const search = await start(form);
    if (search.understood) keepUnderstood(search.understood);
    location.assign(`/candidates/targeted/searches/${search.id}`);
  } catch (error) {
    form.append(element("p", { className: "notice error", role: "alert" }, error.message));
  } finally {
    button.disabled = false;
  }
});
