import { poll } from "./api.js";
import { refresh } from "./ui.js";

poll(async () => {
  if (!document.hidden) document.getElementById("unreachable").hidden = await refresh("status");
}, 3000);
