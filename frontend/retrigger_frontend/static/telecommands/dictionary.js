import { api } from "../api.js";

document.getElementById("dictionary")?.addEventListener("change", async ({ target: chooser }) => {
  const [file] = chooser.files;
  try {
    if (!file || !confirm(`Put ${file.name} in force?`)) return;
    await api("PUT", `/api/v1/telecommands/dictionary?filename=${encodeURIComponent(file.name)}`, file);
    location.reload();
  } finally {
    chooser.value = "";
  }
});
