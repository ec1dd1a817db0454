// Gathering the files that are dropped or chosen, folders included.
import { formValues } from "../forms.js";
import { onFiles } from "../library/files.js";
import { UploadCard } from "./upload.js";

const zone = document.getElementById("dropzone");
const list = document.getElementById("uploads");
const options = document.getElementById("upload-options");
const cards = list.dataset.pending.split(",").filter(Boolean).map((id) => UploadCard.resume(list, id));

const isLitter = (path) => path.split("/").some((part) => part.startsWith(".") || part === "__MACOSX");

async function filesBelow(entry) {
  if (entry.isFile) return [await new Promise((resolve, reject) => entry.file(resolve, reject))];
  const reader = entry.createReader();
  const files = [];
  // A reader gives a folder's entries in batches, ending with an empty one.
  for (let batch; (batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length; ) {
    for (const child of batch) if (!isLitter(child.name)) files.push(...(await filesBelow(child)));
  }
  return files;
}

async function receive(files, suggestedName) {
  if (!files.length) throw new Error("There is no file in what you chose.");
  const { split_passes, ...fields } = formValues(options);
  let card = cards.find((each) => each.state === "incomplete");
  if (!card) cards.unshift((card = new UploadCard(list)));
  const name = suggestedName ?? (files.length === 1 ? files[0].name.replace(/(\.(fits?|gz|tar|tgz|zip))+$/i, "") : "");
  await card.send(files, { name: name.trim().slice(0, 200) || null, ...fields }, split_passes);
}

options.addEventListener("submit", (event) => event.preventDefault());
onFiles(document.getElementById("files"), receive);
onFiles(document.getElementById("folder"), (files) => {
  const [folder] = files[0].webkitRelativePath.split("/");
  return receive(files.filter((file) => !isLitter(file.webkitRelativePath.slice(folder.length))), folder);
});
zone.addEventListener("click", (event) => event.target.closest("button, input") || document.getElementById("files").click());

// Anywhere on the page, since a near miss would make the browser open the file instead.
document.addEventListener("dragover", (event) => {
  event.preventDefault();
  zone.classList.add("active");
});
document.addEventListener("dragleave", () => zone.classList.remove("active"));
document.addEventListener("drop", async (event) => {
  event.preventDefault();
  zone.classList.remove("active");
  const dropped = [...event.dataTransfer.items].filter((item) => item.kind === "file");
  const pairs = dropped.map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
  const files = await Promise.all(pairs.map(([entry, file]) => (entry?.isDirectory ? filesBelow(entry) : [file])));
  const [only] = pairs.length === 1 ? pairs[0] : [];
  await receive(files.flat(), only?.isDirectory ? only.name : undefined);
});
