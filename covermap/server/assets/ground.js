// What lies under the coverage and says where it is: the relief or a base map, buildings, towns, and the search.

const MOST_ZOOM = 20;
const PIXELS_A_TOWN = 150 ** 2;

function addGround(map, { ground, basemaps, credits }) {
  const own = (kind, options) => L.tileLayer(withToken(`ground/${kind}/{z}/{x}/{y}`), { maxZoom: MOST_ZOOM, updateWhenZooming: false, ...options });
  const bounds = terrainBounds(ground), within = bounds && Math.max(-bounds.getWest(), bounds.getEast()) <= 180 ? { bounds } : {};
  own("relief", { maxNativeZoom: ground.reliefZoom, zIndex: 0, ...within }).addTo(map);
  if (ground.buildingsZoom) own("buildings", { minZoom: ground.buildingsZoom, maxNativeZoom: 18, zIndex: 3, ...within }).addTo(map);
  if (bounds) L.rectangle(bounds, { color: "#8a929c", weight: 1, dashArray: "4 4", fill: false, interactive: false }).addTo(map);
  L.control.scale({ imperial: false, maxWidth: 140 }).addTo(map);
  byId("credits").textContent = credits.join(". ");

  const towns = new Towns(map), credit = element("div", null);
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
  return towns;
}

function terrainBounds({ bounds }) {
  return bounds && L.latLngBounds(bounds.slice(0, 2), bounds.slice(2));
}

// The largest in view, as many as have room beside the masts.
class Towns {
  constructor(map) {
    Object.assign(this, { map, towns: [], taken: () => [] });
    this.canvas = L.DomUtil.create("canvas", "towns", map.getPane("shadowPane"));
    const fetchTowns = oneAtATime(async () => {
      const box = map.getBounds(), answer = await ask("towns", { bounds: [box.getSouth(), box.getWest(), box.getNorth(), box.getEast()] });
      this.towns = answer.error ? [] : answer;
      this.draw();
    });
    map.on("moveend", fetchTowns).on("zoomend", () => this.draw()).on("zoomstart", () => clearOverMap(this.canvas, map));
    fetchTowns();
  }

  draw() {
    const { map } = this, size = map.getSize(), pen = clearOverMap(this.canvas, map), taken = this.taken();
    let room = Math.max((size.x * size.y) / PIXELS_A_TOWN, 6);
    for (const [name, lat, lon, population] of this.towns) {
      pen.font = `italic ${population >= Math.max(this.towns[0][3] / 4, 5000) ? "600 14" : "500 12.5"}px system-ui, sans-serif`;
      const { x, y } = map.latLngToContainerPoint([lat, lon]);
      const box = L.bounds([x - 12, y - 14], [x + 16 + pen.measureText(name).width, y + 14]);
      if (taken.some((other) => other.overlaps(box))) continue;
      pen.beginPath();
      pen.arc(x, y, 3, 0, 2 * Math.PI);
      finish(pen, INK, "#fff", 1.2);
      writeWithHalo(pen, name, x + 6, y + 4.5);
      taken.push(box);
      if (--room < 1) break;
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
      input.blur();
      marker?.remove();
      go();
    });
  };
  const search = async () => {
    const text = input.value.trim(), places = text.length > 1 ? await ask("search", { text }) : [];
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
    await search();
    list.querySelector("button")?.click();
  });
  map.on("mousedown", () => (list.hidden = true));
}
