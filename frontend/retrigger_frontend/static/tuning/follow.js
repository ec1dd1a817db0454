// Shows the progress of a campaign or a sweep, and reloads the page when it ends.
import { api, poll } from "../api.js";
import { refresh } from "../ui.js";

const url = document.getElementById("work")?.dataset.follow;
if (url) {
  await poll(async () => {
    if (!["queued", "running"].includes((await api("GET", url)).state)) return true;
    await refresh("work");
    if (document.getElementById("points")) await refresh("points");
    return false;
  });
  location.reload();
}
