// Single paths, which follow the plan: one link's profile and budget, and the overlays of links, places and a drive test.

const FACTS_PX = 36; // two lines above the picture
const MOST_NAMED_PLACES = 100;

// An end is { mast }, { id } of a sector, or { lat, lon }.
class Profile {
  constructor(map, masts) {
    Object.assign(this, { map, masts, ends: null });
    this.line = L.layerGroup().addTo(map);
    this.refresh = oneAtATime(() => this.fetch());
    this.choosePart = choice(byId("profile").querySelector(".segments"), "part", (part) => this.showPart(part));
    this.choosePart("picture");
    this.heights = ["from-height", "to-height"].map((id) => byId(id).querySelector("input"));
    for (const input of this.heights) input.addEventListener("change", this.refresh);
    byId("close-profile").addEventListener("click", () => this.close());
  }

  // Without a start, the path is that of the sector which serves the end.
  open(from, to) {
    if (to.heightM || this.ends?.to.heightM) this.heights[1].value = to.heightM ?? ""; // a listed place's own
    this.ends = { from, to };
    this.isNew = true;
    byId("from-height").hidden = !(from && "lat" in from);
    byId("to-height").hidden = !("lat" in to);
    this.setShown(true);
    if ("lat" in to) this.map.panInside(this.masts.placeOf(to), { padding: [40, 40] });
    this.refresh();
  }

  close() {
    this.ends = null;
    for (const input of this.heights) input.value = "";
    this.line.clearLayers();
    this.setShown(false);
  }

  // The map gives up its lower part, and stays where it is.
  setShown(isShown) {
    byId("profile").hidden = !isShown;
    this.map.invalidateSize({ pan: false });
  }

  showPart(part) {
    this.part = part;
    byId("link-facts").hidden = !this.isKnown;
    for (const name of ["picture", "text"]) byId(`link-${name}`).hidden = name !== part || !this.isKnown;
  }

  mark(places) {
    const shown = places.map(([lat, lon]) => this.masts.placeOf({ lat, lon })), look = { interactive: false, color: INK, weight: 1.6 };
    this.line.clearLayers().addLayer(L.polyline(shown, { ...look, color: "#fff", weight: 4.5 })).addLayer(L.polyline(shown, look));
    for (const place of shown) this.line.addLayer(L.circleMarker(place, { ...look, radius: 5, fillColor: "#fff", fillOpacity: 1 }));
  }

  // The first end too, if both fit.
  bringIntoView(ends) {
    for (const [lat, lon] of ends) this.map.panInside(this.masts.placeOf({ lat, lon }), { padding: [40, 40], animate: false });
  }

  async fetch() {
    const { ends } = this;
    if (!ends) return;
    byId("link").className = "stale";
    const [from, to] = [ends.from, ends.to].map((end, at) => end && { ...end, heightM: this.heights[at].value, like: this.masts.chosen });
    const link = await ask("link", { from, to, size: [byId("link").clientWidth, byId("link").clientHeight - FACTS_PX] });
    if (ends !== this.ends) return;
    const isTried = Boolean(from && "lat" in from); // and so on no map
    const problems = link.error ? [link.error] : [...link.warnings, ...(isTried ? [] : link.ofTheMap)];
    Object.assign(byId("link-problem"), { textContent: problems.join("\n"), hidden: !problems.length });
    this.isKnown = !link.error;
    this.showPart(this.part);
    byId("link").className = "";
    this.mark(link.ends ?? []);
    Object.assign(byId("verdict"), { textContent: link.verdict ?? "", className: link.works ? "gained" : "lost" });
    if (link.error) return;
    if (this.isNew) this.bringIntoView(link.ends);
    this.isNew = false;
    link.heightsM.forEach((heightM, at) => (this.heights[at].placeholder = plain(heightM)));
    byId("link-facts").replaceChildren(element("bdi", null, link.title), ` · ${link.facts.map((fact) => fact.replaceAll(" ", "\u00a0")).join(" · ")}`);
    byId("link-picture").src = `data:image/png;base64,${link.picture}`;
    byId("link-text").textContent = link.text;
  }
}

// Returns the function that brings those up to date which are shown. `pick` is told the ends of a feature that is clicked.
function addOverlays(map, masts, labels, pick) {
  const refreshers = [...document.querySelectorAll("[data-overlay]:not(:has(:disabled))")].map((part) => {
    const [box, note, legend] = ["input", "p", "ul"].map((tag) => part.querySelector(tag)), layer = L.layerGroup().addTo(map);
    const refresh = oneAtATime(async () => {
      if (box.checked && !note.textContent) note.textContent = "Computing…";
      const answer = box.checked ? await ask("overlay", { name: part.dataset.overlay }) : {};
      const { symbols = [], features = [], warnings = [], error, headline } = box.checked ? answer : {};
      note.textContent = [error ?? headline, ...warnings].filter(Boolean).join("\n");
      fillLegend(legend, symbols.map(({ colour, label }) => [colour, label, part.dataset.overlay === "links" ? "line" : "dot"]));
      layer.clearLayers();
      for (const symbol of symbols.toReversed()) {
        for (const feature of features) if (feature.symbol === symbol.value) addShape(layer, feature, symbol, masts, pick);
      }
      if (part.dataset.overlay !== "places") return;
      labels.places = features.length > MOST_NAMED_PLACES ? [] : features.filter(({ name }) => name);
      labels.draw();
    });
    box.addEventListener("change", refresh);
    return () => box.checked && refresh();
  });
  return () => refreshers.forEach((refresh) => refresh());
}

// White edges keep blue lines and dots apart from blue coverage. The many dots of a drive test have no room for them.
function addShape(layer, { at, ids, name, heightM, text }, { colour, size_px: sizePx, dashed }, masts, pick) {
  const places = at.map(([lat, lon]) => masts.placeOf({ lat, lon })), edge = { color: "#fff", interactive: false };
  const radius = sizePx / 2 + 0.5, weight = 1.4 * sizePx;
  if (ids) layer.addLayer(L.polyline(places, { ...edge, weight: weight + 2.5 }));
  else if (name !== undefined) layer.addLayer(L.circleMarker(places[0], { ...edge, radius, weight: 4.5 }));
  const shape = ids
    ? L.polyline(places, { color: colour, weight, dashArray: dashed ? "6 5" : null })
    : L.circleMarker(places[0], { radius, color: INK, weight: 0.7, fillColor: colour, fillOpacity: 1 });
  const ends = ids ? ids.map((id) => ({ id })) : [null, { lat: at[0][0], lon: at[0][1], heightM }];
  layer.addLayer(shape.bindTooltip(() => element("bdi", null, text), { sticky: true }).on("click", (event) => pick(ends, event)));
}
