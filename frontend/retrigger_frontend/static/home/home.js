// Keeps the home page current: quickly while there is work under way, else once a minute.
import { refresh } from "../ui.js";

const BUSY_MS = 3000;
const IDLE_MS = 60_000;
const home = () => document.getElementById("home");

async function update() {
  const links = () => [...home().querySelectorAll("a")];
  const sameAs = (link) => links().filter((other) => other.href === link.href);
  let focused, place;
  const noteFocus = () => {
    focused = links().find((link) => link === document.activeElement);
    place = focused && sameAs(focused).indexOf(focused);
  };
  await refresh("home", noteFocus);
  if (focused) sameAs(focused)[place]?.focus({ preventScroll: true });
}

function schedule() {
  const next = async () => {
    if (!document.hidden && getSelection().isCollapsed) await update();
    schedule();
  };
  setTimeout(next, "busy" in home().dataset ? BUSY_MS : IDLE_MS);
}

schedule();
