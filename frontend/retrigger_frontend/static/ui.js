// Building elements and showing messages. Strings only ever become text nodes.

export function element(tag, { dataset = {}, ...properties } = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  Object.assign(node.dataset, dataset);
  node.append(...children);
  return node;
}

function notice(text, tone) {
  const toasts = document.getElementById("toasts");
  [...toasts.children].find((shown) => shown.firstChild.textContent === text)?.remove();
  const box = element("div", { className: `notice ${tone}` }, element("span", {}, text));
  box.append(element("button", { className: "quiet", ariaLabel: "Dismiss", onclick: () => box.remove() }, "×"));
  toasts.append(box);
  return box;
}

export function toast(text) {
  const box = notice(text, "success");
  setTimeout(() => box.remove(), 4000);
}

/** An error stays until it is dismissed. */
export function showError(error) {
  if (error?.name !== "AbortError") notice(error?.message ?? String(error), "error").role = "alert";
}

/** Replace one part of the page with what the server now renders for it. */
export async function refresh(id, justBefore = () => {}) {
  const response = await fetch(location.href).catch(() => null);
  const page = new DOMParser().parseFromString(response?.ok ? await response.text() : "", "text/html");
  const fresh = page.getElementById(id);
  if (!fresh) return false;
  justBefore();
  document.getElementById(id).replaceWith(fresh);
  document.dispatchEvent(new Event("refreshed"));
  return true;
}
