// Says of each run whether it was processed as the baseline is, as the chosen set is, or both.

const chooser = document.querySelector("#draft [name=parameter_set_id]");

function describeRuns() {
  const sides = [
    ["before", chooser.dataset.onboard],
    ["after", chooser.selectedOptions[0].dataset.processing],
  ];
  for (const cell of document.querySelectorAll("[data-speaks-for]")) {
    const names = sides.filter(([, hash]) => hash === cell.dataset.speaksFor).map(([name]) => name);
    cell.textContent = names.join(" and ") || "neither side";
    cell.className = names.length ? "" : "muted";
  }
}

if (chooser) {
  chooser.addEventListener("change", describeRuns);
  describeRuns();
}
