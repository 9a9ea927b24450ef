// The list of masts, the chosen one's fields, and the settings. A value is sent as typed, and refused at its field.

const HEIGHTS = ["height_m", "height_above_roof_m", "height_amsl_m"];
const MOST_LISTED = 300;

const inputOf = (field) => field.querySelector("input, select");
const plain = (value) => (typeof value === "number" ? String(Number(value.toFixed(6))) : (value ?? ""));

// `request` makes the edit from the field's text.
function sendChanges(field, plan, request) {
  const input = inputOf(field);
  input.addEventListener("input", () => (input.isTyped = true));
  input.addEventListener("keydown", ({ key }) => key === "Enter" && input.select?.());
  input.addEventListener("change", async () => {
    const text = input.value, asked = request(text);
    input.isTyped = false;
    clearRefusal(field);
    const answer = await plan.edit(asked);
    if (!answer.error) return void told(answer);
    if (!field.checkVisibility()) return void told(answer);
    Object.assign(element("span", field, answer.error), { className: "error", role: "alert" }).scrollIntoView({ block: "nearest" });
    Object.assign(input, { ariaInvalid: "true", value: input.tagName === "SELECT" ? input.shown : text });
  });
}

function clearRefusal(field) {
  field.querySelector(".error")?.remove();
  inputOf(field).ariaInvalid = null;
}

// What is being typed stays, and so does a refused text while the value is the same.
function showValue(field, value, areSeveral = false) {
  const input = inputOf(field), text = areSeveral ? "" : plain(value);
  if (text !== input.shown) clearRefusal(field);
  if (!input.isTyped && !input.ariaInvalid && input.value !== text) input.value = text;
  if (areSeveral && input.tagName === "SELECT") input.selectedIndex = -1;
  Object.assign(input, { shown: text, placeholder: areSeveral ? "several" : (input.dataset.hint ?? "") });
}

function addSettings(plan) {
  const fields = document.querySelectorAll("[data-setting]"), layer = document.querySelector("[data-layer]");
  for (const field of fields) sendChanges(field, plan, (value) => ({ do: "setting", name: field.dataset.setting, value }));
  sendChanges(layer, plan, (name) => ({ do: "layer", name }));
  const show = () => {
    const { settings } = plan, inField = settings.rx_threshold_dbuv_m !== null;
    for (const field of fields) showValue(field, settings[field.dataset.setting]);
    document.querySelector("[data-setting=rx_threshold_dbm]").hidden = inField;
    document.querySelector("[data-setting=rx_threshold_dbuv_m]").hidden = !inField;
    showValue(layer, plan.layer ?? (inField ? "field_strength" : "signal"));
    byId("since-saved").hidden = plan.layer !== "change";
  };
  plan.on("change", show);
}

function addMastList(plan, masts) {
  const list = byId("mast-list");
  const show = () => {
    if (masts.chosen !== null) return;
    const all = [...plan.masts.values()].sort((one, other) => one.number - other.number);
    list.replaceChildren();
    byId("no-masts").hidden = all.length > 0;
    for (const mast of all.slice(0, MOST_LISTED)) {
      const item = element("li", list), { sectors } = mast;
      const box = Object.assign(element("input", item), { type: "checkbox", checked: isOn(mast), ariaLabel: `${mast.name} is on the air` });
      box.addEventListener("change", () => plan.edit({ do: "switch", ids: idsOf(sectors), on: box.checked }).then(told).then(show));
      const button = element("button", item), frequencies = [...new Set(sectors.map((sector) => plain(sector.frequency_mhz)))];
      element("bdi", button, mast.name);
      const facts = [sectors[0].interferer && "interferer", sectors[1] && `${sectors.length} sectors`, `${frequencies.slice(0, 3).join(", ")} MHz`];
      element("span", button, facts.filter(Boolean).join(" · ")).className = "note";
      button.addEventListener("click", () => masts.visit(mast.number));
    }
    if (all.length > MOST_LISTED) element("li", list, `The search finds the other ${all.length - MOST_LISTED}.`).className = "note";
  };
  plan.on("change", show);
  masts.on("choose", show);
}

const idsOf = (sectors) => sectors.map((sector) => sector.id);
const heightKindOf = (sector) => HEIGHTS.find((name) => sector[name] !== null);

function addMastForm(plan, masts, hasBuildings) {
  const form = byId("mast"), mast = () => plan.masts.get(masts.chosen);
  const sectors = () => mast().sectors.filter((sector) => masts.sector === null || sector.id === masts.sector);
  const act = (request) => plan.edit(request).then(told).then(show);
  const fields = Object.fromEntries([...form.querySelectorAll("[data-field]")].map((field) => [field.dataset.field, field]));
  const own = Object.fromEntries([...form.querySelectorAll("[data-mast]")].map((field) => [field.dataset.mast, field]));
  const set = (field, value) => ({ do: "set", ids: idsOf(sectors()), field, value });
  const special = {
    height: (value) => set(inputOf(fields.height_kind).value || HEIGHTS[0], value),
    height_kind: (kind) => set(kind, inputOf(fields.height).value),
  };
  for (const [name, field] of Object.entries(fields)) sendChanges(field, plan, special[name] ?? ((value) => set(name, value)));
  sendChanges(own.name, plan, (value) => ({ do: "rename", mast: masts.chosen, value }));
  for (const axis of ["lat", "lon"]) {
    sendChanges(own[axis], plan, (value) => ({ do: "move", mast: masts.chosen, lat: mast().lat, lon: mast().lon, [axis]: value }));
  }
  const clicks = {
    "to-list": () => masts.choose(null),
    "mast-on": ({ target }) => act({ do: "switch", ids: idsOf(mast().sectors), on: target.checked }),
    "sector-on": ({ target }) => act({ do: "switch", ids: [masts.sector], on: target.checked }),
    "remove-mast": () => act({ do: "remove", ids: idsOf(mast().sectors) }),
    "remove-sector": () => act({ do: "remove", ids: [masts.sector] }),
    "summit": () => act({ do: "summit", mast: masts.chosen, within_m: Number(byId("summit-within").value) }),
    "three-sectors": () => act({ do: "three-sectors", mast: masts.chosen }),
    "add-sector": () => act({ do: "add-sector", mast: masts.chosen }).then(() => mast() && masts.choose(masts.chosen, mast().sectors.at(-1).id)),
  };
  for (const [id, click] of Object.entries(clicks)) byId(id).addEventListener("click", click);
  byId("sectors").addEventListener("click", ({ target }) => "id" in target.dataset && masts.choose(masts.chosen, Number(target.dataset.id) || null));

  function showSectors({ name, sectors: all }) {
    const labels = labelsOf(all, name);
    const tabs = all[1] ? [[null, "All sectors"], ...all.map((sector, at) => [sector.id, labels[at]])] : [];
    const group = byId("sectors"), one = masts.sector !== null && all[1] && sectors()[0];
    if (group.dataset.tabs !== JSON.stringify(tabs)) { // a button must outlast the click that ends a field's edit
      group.dataset.tabs = JSON.stringify(tabs);
      group.replaceChildren();
      for (const [id, label] of tabs) Object.assign(element("button", group, label), { role: "radio" }).dataset.id = id ?? "";
    }
    for (const button of group.children) button.ariaChecked = String(button.dataset.id === String(masts.sector ?? ""));
    byId("one-sector").hidden = !one;
    byId("three-sectors").hidden = all.length > 1 || all[0].azimuth_deg !== null;
    if (one) [byId("sector-name").textContent, byId("sector-on").checked] = [labels[all.indexOf(one)], one.on];
  }

  function show() {
    form.hidden = !mast();
    byId("all-masts").hidden = Boolean(mast());
    if (!mast()) return;
    for (const [name, field] of Object.entries(own)) showValue(field, mast()[name]);
    byId("mast-on").checked = isOn(mast());
    byId("mast-ground").textContent = mast().groundM === null ? "" : `Ground at ${Math.round(mast().groundM)}\u00a0m`;
    showSectors(mast());
    const rows = sectors().map((sector) => ({ ...sector, height: sector[heightKindOf(sector)], height_kind: heightKindOf(sector) }));
    for (const [name, field] of Object.entries(fields)) showValue(field, rows[0][name], rows.some((row) => row[name] !== rows[0][name]));
    const areAimed = rows.every((row) => row.azimuth_deg !== null), haveFiles = rows.some((row) => !["omni", "sector"].includes(row.antenna));
    fields.height_kind.hidden = !hasBuildings && rows.every((row) => row.height_kind === HEIGHTS[0]);
    fields.height.firstElementChild.textContent = fields.height_kind.hidden ? "Mast height, m" : "Height, m";
    fields.antenna.classList.toggle("wide", fields.height_kind.hidden);
    inputOf(fields.radius_km).placeholder ||= plain(plan.settings.radius_km);
    fields.azimuth_deg.hidden = !areAimed || rows.length > 1;
    fields.mechanical_tilt_deg.hidden = !areAimed;
    fields.beamwidth_deg.hidden = !areAimed || haveFiles;
    fields.vertical_beamwidth_deg.hidden = haveFiles;
  }

  let shownOf = null;
  plan.on("change", show);
  masts.on("choose", () => {
    if (shownOf !== (shownOf = `${masts.chosen} ${masts.sector}`)) {
      for (const field of form.querySelectorAll(".field")) {
        clearRefusal(field);
        inputOf(field).isTyped = false;
      }
    }
    show();
  });
}

// What each sector's name has beyond its mast's, or else its letter or number.
function labelsOf(sectors, mastName) {
  const rests = sectors.map(({ name }) => (name.startsWith(mastName) ? name.slice(mastName.length).replace(/^[\s\-_/.:#,]+/, "") : ""));
  if (rests[1] === "B" && !rests.includes("A")) rests[0] ||= "A";
  return rests.map((rest, at) => (rest && rest.length <= 8 ? rest : String(at + 1)));
}
