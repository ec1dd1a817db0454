// Showing a new token or link, which the server gives out only once.
import { element, refresh, toast } from "../ui.js";

function reveal(explanation, secret) {
  const box = document.getElementById("secret");
  box.className = "notice success stack";
  box.replaceChildren(element("span", {}, explanation), element("code", { style: "user-select: all" }, secret));
  box.hidden = false;
  box.scrollIntoView({ block: "nearest" });
}

document.addEventListener("answered", async ({ target, detail }) => {
  target.reset?.();
  if (target.id === "password") {
    await refresh("password");
    return toast("Your password is saved.");
  }
  if (target.dataset.reveals === "token") reveal("Copy this token now. It is not shown again.", detail.token);
  else if (target.dataset.reveals === "link") reveal(`Give this link to ${detail.user.name}. It works once and is not shown again.`, detail.link);
  else return;
  await refresh("listing");
});
