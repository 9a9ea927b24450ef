// Puts the planner together, and says what a click on the map does.

const HINTS = {
  add: "Click on the map to add a mast. Drag a mast to move it.",
  inspect: "Click on a place for its profile and budget. Drag a mast to move it, or click on it to edit it.",
  two: "Click on the first end: a mast or any place.",
  second: "Now click on the other end.",
};
const BY_FINGER = matchMedia("(pointer: coarse)").matches;

function showHint(name) {
  byId("hint").textContent = BY_FINGER ? HINTS[name].replaceAll("Click", "Tap").replaceAll("click", "tap") : HINTS[name];
}

async function main() {
  const data = JSON.parse(byId("data").textContent), plan = new Plan();
  await plan.load();
  // A double click would add two masts.
  const options = { minZoom: 2, maxZoom: MOST_ZOOM, doubleClickZoom: false, fadeAnimation: false, attributionControl: false };
  const map = L.map("map", { ...options, renderer: L.canvas({ tolerance: 4 }) });
  showFirstView(map, plan, data.ground);
  const labels = addGround(map, data), coverage = new CoverageLayer().addTo(map), masts = new Masts(map, plan, coverage);
  const profile = new Profile(map, masts), readAgain = followPointer(map, masts), save = addSaving(plan);
  const showTab = choice(byId("tabs"), "tab", (tab) => {
    for (const panel of document.querySelectorAll("[data-panel]")) panel.hidden = panel.dataset.panel !== tab;
  });
  const tools = addTools(map, plan, masts, profile, () => showTab("masts"));
  const refreshOverlays = addOverlays(map, masts, labels, tools.pickFeature);
  addSearch(map, plan, masts);
  addSettings(plan);
  addMastList(plan, masts);
  addMastForm(plan, masts, Boolean(data.ground.buildingsZoom));
  addCommands(plan, masts, save, tools.cancel);
  showTab(document.querySelector("[data-overlay] :checked") ? "show" : "masts"); // which has their legends
  labels.taken = () => masts.taken();
  // Not sooner, which would hold up the picture.
  coverage.on("painted", ({ picture }) => picture.isFinal && !masts.gesture && setTimeout(() => labels.makeRoom(), 100));
  const fade = () => coverage.setOpacity(byId("opacity").value / 100);
  byId("opacity").addEventListener("input", fade);
  fade();
  plan.fire("change", { numbers: new Set(plan.masts.keys()) });
  if (!plan.masts.size && !data.ground.bounds) byId("search").focus();

  // For tests and benchmarks, which wait for these.
  const marks = document.body.dataset;
  plan.on("change", () => (marks.revision = plan.revision));
  marks.revision = plan.revision;
  coverage.on("painted", ({ picture }) => (marks.painted = `${picture.revision} ${picture.isFinal ? "final" : "preview"}`));
  listen((status, last) => {
    plan.load(status.revision);
    showStatus(status, data.ground);
    if (status.picture && status.picture.serial !== last.picture?.serial) {
      coverage.show(status.picture);
    }
    if (status.legend && String(status.legend) !== String(last.legend)) fillLegend(byId("legend"), status.legend);
    if (status.settled !== last.settled && !masts.gesture?.waiting) {
      readAgain();
      refreshOverlays();
      profile.refresh();
    }
    marks.settled = status.settled;
  });
}

// A reload keeps the view. Otherwise it shows all that the masts reach, or the terrain.
function showFirstView(map, plan, ground) {
  const kept = JSON.parse(sessionStorage.getItem(TOKEN)), masts = [...plan.masts.values()];
  const reaches = masts.filter((mast) => !mast.sectors[0].interferer).map(({ lat, lon, sectors }) => {
    return L.latLng(lat, lonNear(lon, masts[0].lon)).toBounds(1800 * (sectors[0].radius_km ?? plan.settings.radius_km));
  });
  const bounds = reaches.length ? reaches.reduce((all, own) => all.extend(own)) : terrainBounds(ground);
  if (kept) map.setView(...kept);
  else if (bounds) map.fitBounds(bounds);
  else map.setView([25, 10], 2);
  map.on("moveend", () => sessionStorage.setItem(TOKEN, JSON.stringify([map.getCenter(), map.getZoom()])));
}

function addTools(map, plan, masts, profile, showMasts) {
  let tool = null, first = null;
  const use = choice(byId("tools"), "tool", (chosen) => {
    if (first) profile.mark([]);
    [tool, first] = [chosen, null];
    showHint(chosen);
    say("");
  });
  const takeEnd = (end, place) => {
    if (first) profile.open(first, end);
    else profile.mark([place]);
    first = first ? null : end;
    showHint(first ? "second" : "two");
    say("");
  };
  const edit = (number) => {
    masts.choose(number);
    showMasts();
  };
  map.on("click", async ({ latlng }) => {
    const place = { lat: latlng.lat, lon: latlng.wrap().lng };
    if (tool === "two") takeEnd(place, [place.lat, place.lon]);
    else if (tool === "inspect") profile.open(null, place);
    else {
      const added = told(await plan.edit({ do: "add", ...place, like: masts.chosen }));
      if (added.mast) edit(added.mast);
    }
  });
  masts.on("pick", ({ number, lat, lon }) => (tool === "two" ? takeEnd({ mast: number }, [lat, lon]) : edit(number)));
  use(plan.masts.size ? "inspect" : "add");
  return {
    pickFeature(ends, event) {
      if (tool !== "inspect") return;
      L.DomEvent.stopPropagation(event);
      profile.open(...ends);
    },
    cancel() {
      if (profile.ends) profile.close();
      else if (tool !== "inspect") use("inspect");
      else masts.choose(null);
    },
  };
}

function addCommands(plan, masts, save, cancel) {
  const step = (name) => () => plan.edit({ do: name }).then(told), [undo, redo] = [step("undo"), step("redo")];
  for (const [id, click] of Object.entries({ undo, redo, save, "start-over": step("start-over") })) byId(id).addEventListener("click", click);
  plan.on("change", () => {
    byId("undo").disabled = !plan.canUndo;
    byId("redo").disabled = !plan.canRedo;
    byId("resumed").hidden = !plan.wasResumed;
    byId("save").classList.toggle("unsaved", !plan.isSaved);
  });
  addEventListener("keydown", (event) => {
    const key = `${event.ctrlKey || event.metaKey ? "Ctrl+" : ""}${event.shiftKey ? "Shift+" : ""}${event.key.toLowerCase()}`;
    const inField = event.target.matches("input:not([type=checkbox]), select"), isTyping = event.target.isTyped || event.target.id === "search";
    const remove = () => masts.chosen && byId("remove-mast").click();
    const commands = { "Ctrl+s": save, escape: cancel, ...(!isTyping && { "Ctrl+z": undo, "Ctrl+y": redo, "Ctrl+Shift+z": redo }), ...(!inField && { delete: remove }) };
    if (!commands[key] || byId("saving").open) return;
    event.preventDefault();
    commands[key]();
  });
}

main();
