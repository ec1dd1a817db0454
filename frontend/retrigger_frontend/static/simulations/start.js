// With a file of pointings the file is the request's body, so the form cannot be a plain data-api one.
import { api } from "../api.js";
import { formValues } from "../forms.js";

const form = document.getElementById("new-simulation");
const pointings = document.getElementById("pointings");

pointings?.addEventListener("change", () => (form.elements.days.disabled = pointings.files.length > 0));

form?.addEventListener("submit", async (event) => {
  event.preventDefault();
  const values = formValues(form);
  const [file] = pointings.files;
  const { effects, ...single } = values;
  const query = new URLSearchParams({ ...single, filename: file?.name });
  for (const effect of effects) query.append("effects", effect);
  const run = await (file
    ? api("POST", `/api/v1/simulations/with-pointings?${query}`, file)
    : api("POST", "/api/v1/simulations", values));
  location.assign(`/runs/${run.id}`);
});
