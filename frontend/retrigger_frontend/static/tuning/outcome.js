// What the tuning page says about an assessment or a recommendation.
import { element } from "../ui.js";
import { scaleLabel } from "./thresholds.js";

const STATUS = {
  real: "classed as real",
  outburst: "known source in outburst",
  artefact: "classed as artefact",
  loud: "too loud for noise, not classed",
  unclassified: "not classed",
};

const byId = (id) => document.getElementById(id);
const figure = (value) => (value < 0.001 ? value.toExponential(0) : value.toLocaleString("en", { maximumSignificantDigits: 2 }));
const brief = (rate) => (rate.per_day === null ? `< ${figure(rate.high)}` : figure(rate.per_day));
const percent = (share) => `${Math.round(100 * share)}%`;

function detail(rate) {
  return rate.per_day === null ? "90% upper limit" : `${rate.method}, 90%: ${figure(rate.low)} to ${figure(rate.high)}`;
}

function stat(id, value, note, isAlarming = false) {
  byId(id).querySelector("strong").textContent = value;
  byId(id).querySelector("small").textContent = note;
  byId(id).classList.toggle("alarm", isAlarming);
}

export function showAssessment({ outcome, baseline, change, loudest }, strips) {
  const { rate, rate_if_loud_are_real: presumed, efficiency, by_status: statuses } = outcome;
  const second = presumed ? `${brief(presumed)} if the ${statuses.loud} loud and unclassed are real` : `was ${brief(baseline.rate)}`;
  stat("rate", brief(rate), `${detail(rate)}\n${second}`);
  const real = (statuses.real ?? 0) + (statuses.outburst ?? 0);
  stat("candidates", outcome.candidates, `from ${outcome.alerts} alerts; ${real} known to be real\nwas ${baseline.candidates}`);
  const confirmed = change.confirmed_lost.length;
  stat("change", `+${change.gained_count} / −${change.lost_count}`, confirmed ? `${confirmed} classed as real lost` : "none classed as real is lost", confirmed > 0);
  if (efficiency) stat("efficiency", percent(efficiency.value), `${efficiency.text}\nwas ${percent(baseline.efficiency.value)}`);
  else stat("efficiency", "–", "no injection campaign in use");

  const ifReal = presumed ? ` If they are real: ${presumed.text}.` : "";
  byId("rate-note").textContent = `At these thresholds: ${rate.text}. ${rate.note}${ifReal}`;

  const key = (one) => `${one.run_id} ${one.tstart} ${one.ra_deg}`;
  const gained = new Set(change.gained.map(key));
  const rows = [
    ...change.lost.map((one) => candidateRow(one, strips, "lost", "error")),
    ...change.gained.map((one) => candidateRow(one, strips, "gained", "success")),
    ...loudest.filter((one) => !gained.has(key(one))).map((one) => candidateRow(one, strips)),
  ];
  const headings = ["", "Start (UTC)", "S/N", "RA", "Dec", "Best alert", "Status", ""].map((text) => element("th", {}, text));
  const table = element("table", {}, element("thead", {}, element("tr", {}, ...headings)), element("tbody", {}, ...rows));
  const isCut = rows.length < outcome.candidates + change.lost_count;
  const remark = rows.length ? (isCut ? "Only the loudest of each kind are listed." : "") : "No candidates pass these thresholds.";
  byId("list").replaceChildren(rows.length ? table : "", element("p", { className: "muted" }, remark));
}

function candidateRow(one, strips, change, tone) {
  const { pointing, cycle, strip, scale, window: [tstart, tstop] } = one;
  const query = new URLSearchParams(one.trigger === "image" ? { pointing, cycle, scale, strip } : { tstart, tstop, strip });
  const cells = [
    change ? element("span", { className: `badge ${tone}` }, change) : "",
    element("a", { href: `/runs/${one.run_id}/viewer?${query}`, target: "_blank" }, one.utc.replace("T", " ")),
    one.snr.toFixed(2),
    one.ra_deg.toFixed(3),
    one.dec_deg.toFixed(3),
    `${one.trigger}, ${strips[strip]}, ${scaleLabel(one.trigger, scale)}`,
    STATUS[one.status],
    one.status === "loud" ? element("a", { href: `/candidates?run=${one.run_id}` }, "Class it") : "",
  ];
  return element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));
}

export function recommendationNodes({ budget_per_day, objective, rate, efficiency, held_out, notes }) {
  const hours = (one) => `${figure(24 * one.live_days)} h`;
  const facts = [
    ["Budget", `${budget_per_day} a day, by ${objective}`],
    [`Chosen on ${hours(rate)}`, rate.text],
    [`Held out ${hours(held_out.rate)}`, `${held_out.rate.text}; ${held_out.rate.count} counted`],
    ["Injections used", efficiency?.text],
    ["Injections held out", held_out.efficiency?.text],
    ["The same, by even share", held_out.even_share_efficiency?.text],
  ].filter(([, value]) => value);
  return [
    element("dl", { className: "facts" }, ...facts.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)])),
    ...notes.map((note) => element("p", { className: "notice warning" }, note)),
  ];
}
