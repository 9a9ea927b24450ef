// What the server says of its work: the figures, the warnings, and how far it is. And saving, which it reports on too.

const RETRY_MS = 2000;

// Calls `heard` with each status and the one before it, for as long as the page is open.
async function listen(heard) {
  for (let last = { serial: -1 }; ; ) {
    const status = await ask("status", { after: last.serial });
    if (status.error) {
      showProblem(status.error);
      await new Promise((done) => setTimeout(done, RETRY_MS));
      last = { serial: -1 };
    } else {
      heard(status, last);
      last = status;
    }
  }
}

function showProblem(text) {
  Object.assign(byId("problem"), { textContent: text ?? "", hidden: !text });
}

function showStatus({ revision, picture, figured, figures, before, problem, warnings = [], notes = [], writing }, ground) {
  const isCurrent = picture?.revision === revision;
  Object.assign(byId("busy"), { hidden: isCurrent && picture.isFinal, value: isCurrent ? picture.share : 0 });
  byId("figures").className = figured === revision ? "" : "stale";
  showProblem(problem);
  showFigures(figures, before);
  const caveat = `A prediction${ground.hasLandCover ? "" : " without land cover"}, not a measurement.`;
  byId("meaning").textContent = figures?.meaning ? `Covered means ${figures.meaning.replace(/(\d) /g, "$1\u00a0")}. ${caveat}` : "";
  for (const [id, texts] of [["warnings", warnings], ["notes", notes]]) {
    if (byId(id).dataset.texts === (byId(id).dataset.texts = texts.join())) continue;
    byId(id).replaceChildren(...texts.map((text) => element("li", null, text)));
  }
  byId("warning-count").textContent = warnings.length || "";
  byId("no-warnings").hidden = warnings.length > 0;
  byId("all-notes").hidden = !notes.length;
  const written = writing && (writing.done ?? writing.problem ?? `Writing the maps and the report: ${Math.round(100 * writing.share)} %`);
  Object.assign(byId("writing"), { textContent: written ?? "", hidden: !written, className: writing?.problem ? "warning" : "note" });
}

function showFigures(figures, before) {
  const show = (id, key, whole, unit, share) => {
    const digits = unit ? (whole < 10 ? 2 : 1) : whole < 1000 ? 2 : 0, change = Number((figures?.[key] - before?.[key]).toFixed(digits));
    const words = (amount) => amount.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
    byId(id).textContent = figures ? words(figures[key]) + unit : "–";
    byId(`${id}-share`).textContent = whole ? `${share} % of ${words(whole)}${unit}${unit && figures.isOfLand ? " land" : ""}` : "";
    const text = change ? `${change > 0 ? "+" : "−"}${words(Math.abs(change))}` : "";
    Object.assign(byId(`${id}-change`), { textContent: text, className: change > 0 ? "gained" : "lost" });
  };
  show("area", "coveredKm2", figures?.wholeKm2, " km²", figures?.percent);
  byId("demand-figure").hidden = !figures?.totalDemand;
  if (figures?.totalDemand) show("demand", "coveredDemand", figures.totalDemand, "", figures.demandPercent);
}

// Returns the function that opens the dialogue.
function addSaving(plan) {
  const [dialog, button, problem] = ["saving", "do-save", "save-problem"].map(byId);
  let overwrite = false;
  const offer = (error, mayOverwrite) => {
    overwrite = Boolean(mayOverwrite);
    Object.assign(problem, { textContent: error ?? "", hidden: !error });
    button.textContent = overwrite ? "Replace" : "Save";
  };
  byId("cancel-save").addEventListener("click", () => dialog.close());
  byId("with-maps").addEventListener("change", () => offer());
  button.addEventListener("click", async () => {
    const answer = await plan.edit({ withMaps: byId("with-maps").checked, overwrite }, "save");
    offer(answer.error, answer.mayOverwrite);
    if (answer.error) return;
    dialog.close();
    told(answer);
  });
  return () => {
    offer();
    if (!dialog.open) dialog.showModal();
    button.focus();
  };
}
