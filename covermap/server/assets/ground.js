// What lies under the coverage and says where it is: the relief or a base map, buildings, towns, summits, and the search.

const MOST_ZOOM = 20;
const PIXELS_A_TOWN = 150 ** 2;
const PIXELS_A_SUMMIT = 190 ** 2;

// On the copy of the world that is nearest to another longitude.
const lonNear = (lon, other) => lon + 360 * Math.round((other - lon) / 360);

function addGround(map, { ground, basemaps, credits }) {
  const own = (kind, options) => L.tileLayer(withToken(`ground/${kind}/{z}/{x}/{y}`), { maxZoom: MOST_ZOOM, updateWhenZooming: false, ...options });
  const bounds = terrainBounds(ground), within = bounds && Math.max(-bounds.getWest(), bounds.getEast()) <= 180 ? { bounds } : {};
  const relief = own("relief", { maxNativeZoom: ground.reliefZoom, zIndex: 0, ...within }), labels = new Labels(map, relief);
  relief.addTo(map);
  if (ground.buildingsZoom) own("buildings", { minZoom: ground.buildingsZoom, maxNativeZoom: 18, zIndex: 3, ...within }).addTo(map);
  if (bounds) L.rectangle(bounds, { color: "#8a929c", weight: 1, dashArray: "4 4", fill: false, interactive: false }).addTo(map);
  L.control.scale({ imperial: false, maxWidth: 140 }).addTo(map);
  byId("credits").textContent = credits.join(". ");

  const credit = element("div", null);
  credit.className = "leaflet-control-attribution";
  Object.assign(L.control({ position: "bottomright" }), { onAdd: () => credit }).addTo(map);
  let layer = null;
  const show = () => {
    const chosen = basemaps[byId("basemap").value];
    layer?.remove();
    layer = chosen && L.tileLayer(chosen.url, { maxZoom: MOST_ZOOM, maxNativeZoom: chosen.mostZoom, zIndex: 1 }).addTo(map);
    layer?.once("tileerror", () => say("The base map's server does not answer, so the terrain is shown.", true));
    Object.assign(credit, { textContent: chosen?.credit ?? "", hidden: !chosen });
  };
  byId("basemap").addEventListener("change", show);
  show();
  return labels;
}

function terrainBounds({ bounds }) {
  return bounds && L.latLngBounds(bounds.slice(0, 2), bounds.slice(2));
}

// The user's places, the largest towns and the boldest summits: as many as have room beside the masts.
class Labels {
  constructor(map, relief) {
    Object.assign(this, { map, places: [], towns: [], summits: new Map(), taken: () => [] });
    this.canvas = L.DomUtil.create("canvas", "towns", map.getPane("shadowPane"));
    const fetchTowns = oneAtATime(async () => {
      const box = map.getBounds(), answer = await ask("towns", { bounds: [box.getSouth(), box.getWest(), box.getNorth(), box.getEast()] });
      this.towns = answer.error ? [] : answer;
      this.draw();
    });
    // Those of each tile of the relief, once all are drawn.
    const fetchSummits = oneAtATime(async () => {
      for (const known of this.summits.values()) {
        if (known.summits) continue;
        const answer = await ask("summits", { tile: known.zxy });
        known.summits = answer.error ? [] : answer;
      }
      this.draw();
    });
    relief.on("tileload", ({ tile, coords: { z, x, y } }) => this.summits.set(tile, { zxy: [z, x, y] }));
    relief.on("tileunload", ({ tile }) => this.summits.delete(tile)).on("load", fetchSummits);
    map.on("moveend", fetchTowns).on("zoomend", () => this.draw()).on("zoomstart", () => clearOverMap(this.canvas, map));
    fetchTowns();
  }

  // For masts that have moved.
  makeRoom() {
    if (JSON.stringify(this.taken()) !== this.drawnBeside) this.draw();
  }

  draw() {
    const { map } = this, size = map.getSize(), pen = clearOverMap(this.canvas, map), taken = this.taken();
    const view = L.bounds([0, 0], size);
    this.drawnBeside = JSON.stringify(taken);
    // Returns whether there was room.
    const label = (text, lat, lon, font, symbol) => {
      const { x, y } = map.latLngToContainerPoint([lat, lonNear(lon, map.getCenter().lng)]);
      pen.font = `${font}px system-ui, sans-serif`;
      const box = L.bounds([x - 12, y - 12], [x + 16 + pen.measureText(text).width, y + 12]);
      if (!view.contains([x, y]) || taken.some((other) => other.overlaps(box))) return false;
      pen.beginPath();
      if (symbol === "dot") pen.arc(x, y, 3, 0, 2 * Math.PI);
      if (symbol === "peak") for (const [right, down] of [[0, -5], [5, 4], [-5, 4], [0, -5]]) pen.lineTo(x + right, y + down);
      finish(pen, symbol === "peak" ? "#6b4416" : INK, "#fff", 1.2);
      writeWithHalo(pen, text, x + (symbol ? 7 : 10), y + 4.5);
      return taken.push(box);
    };
    for (const { name, at } of this.places) label(shortened(name), ...at[0], "600 12.5");
    let room = Math.max((size.x * size.y) / PIXELS_A_TOWN, 6);
    for (const [name, lat, lon, population] of this.towns) {
      const isLarge = population >= Math.max(this.towns[0][3] / 4, 5000);
      if (label(name, lat, lon, isLarge ? "italic 600 14" : "italic 500 12.5", "dot") && --room < 1) break;
    }
    // Every tile's first comes before any tile's second, so that low hills have their share.
    const ranked = [...this.summits.values()].flatMap(({ summits = [] }) => summits.map((summit, rank) => [rank, ...summit]));
    room = (size.x * size.y) / PIXELS_A_SUMMIT;
    for (const [, lat, lon, heightM] of ranked.sort(([one], [other]) => one - other)) {
      if (label(String(Math.round(heightM)), lat, lon, "11", "peak") && --room < 1) break;
    }
  }
}

function addSearch(map, plan, masts) {
  const [input, list] = [byId("search"), byId("found")];
  let marker = null;
  const offer = (name, remark, go) => {
    const button = element("button", element("li", list));
    element("bdi", button, name);
    element("span", button, remark).className = "note";
    button.addEventListener("click", () => {
      list.hidden = true;
      input.value = "";
      input.blur();
      marker?.remove();
      go();
    });
  };
  const search = async () => {
    const text = input.value.trim(), places = text.length > 1 ? await ask("search", { text }) : [];
    if (text !== input.value.trim()) return; // more was typed, or a place was chosen
    list.replaceChildren();
    const named = [...plan.masts.values()].filter((mast) => mast.name.toLowerCase().includes(text.toLowerCase()));
    for (const mast of named.slice(0, 5)) offer(mast.name, "a mast", () => masts.visit(mast.number));
    for (const { name, lat, lon, population, onTerrain } of places.error ? [] : places) {
      const about = population === undefined ? [] : [`${population.toLocaleString("en")} people`, `${lat.toFixed(2)}, ${lon.toFixed(2)}`];
      offer(name, [...about, ...(onTerrain ? [] : ["off the terrain"])].join(" · "), () => {
        map.setView([lat, lon], clamp(map.getZoom(), 11, 16), { animate: false });
        marker = L.circleMarker([lat, lon], { radius: 9, color: "#e8402a", fill: false, interactive: false }).addTo(map);
      });
    }
    if (!list.children.length) element("li", list, "Nothing has that name. Try a larger town, or 50.45, 11.46.");
    list.hidden = !text;
  };
  const searchInTurn = oneAtATime(search);
  input.addEventListener("input", searchInTurn);
  input.addEventListener("keydown", async ({ key }) => {
    if (key === "ArrowDown") list.querySelector("button")?.focus();
    if (key !== "Enter") return;
    const typed = input.value;
    await search();
    if (typed.trim() && typed === input.value) list.querySelector("button")?.click();
  });
  map.on("mousedown", () => (list.hidden = true)).on("click", () => marker?.remove());
}
