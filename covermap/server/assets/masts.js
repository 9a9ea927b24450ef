// The masts on the map: dragged to move them, and turned by the arrows of the chosen one.

const MOST_MARKERS = 400; // in view; more are dots, until the user zooms in
const MOST_NAMES = 60;

const isOn = (mast) => mast.sectors.some((sector) => sector.on);

// It fires "choose" when `chosen` (a mast's number) or `sector` (an id) changes, and "pick" for a click on a mast.
const Masts = L.Evented.extend({
  initialize(map, plan, coverage) {
    Object.assign(this, { map, plan, chosen: null, sector: null, markers: new Map(), gesture: null, paintedRevision: -1 });
    this.dots = L.layerGroup().addTo(map);
    plan.on("change", ({ numbers }) => {
      const mast = plan.masts.get(this.chosen);
      if (!mast?.sectors.some((sector) => sector.id === this.sector)) this.choose(mast?.number ?? null);
      this.draw(numbers);
    });
    map.on("moveend", () => this.draw(new Set()));
    coverage.on("painted", ({ picture }) => {
      this.paintedRevision = picture.revision;
      this.follow();
    });
  },

  choose(number, sector = null) {
    const changed = new Set([this.chosen, number]);
    Object.assign(this, { chosen: number, sector });
    this.draw(changed);
    this.fire("choose");
  },

  visit(number) {
    const place = this.placeOf(this.plan.masts.get(number));
    if (!this.map.getBounds().pad(-0.1).contains(place)) this.map.panTo(place, { animate: false });
    this.choose(number);
  },

  // On the copy of the world that is in view.
  placeOf({ lat, lon }) {
    return L.latLng(lat, lonNear(lon, this.map.getCenter().lng));
  },

  // The boxes on the screen that the names of towns keep clear of.
  taken() {
    const points = [...this.markers.values()].map((marker) => this.map.latLngToContainerPoint(marker.getLatLng()));
    return points.length > MOST_NAMES ? [] : points.map((point) => L.bounds(point.add([-28, -12]), point.add([28, 26])));
  },

  draw(changed) {
    const bounds = this.map.getBounds().pad(0.1), inView = [...this.plan.masts.values()].filter((mast) => bounds.contains(this.placeOf(mast)));
    const areDots = inView.length > MOST_MARKERS, shown = new Map();
    for (const mast of inView) if (!areDots || mast.number === this.chosen) shown.set(mast.number, mast);
    for (const [number, marker] of this.markers) {
      if (shown.has(number) || number === this.gesture?.number) continue;
      marker.remove();
      this.markers.delete(number);
    }
    for (const [number, mast] of shown) {
      if (number === this.gesture?.number || (this.markers.has(number) && !changed.has(number))) continue;
      if (!this.markers.has(number)) this.markers.set(number, this.newMarker(mast));
      this.dress(this.markers.get(number).setLatLng(this.placeOf(mast)), mast);
    }
    this.dots.clearLayers();
    for (const mast of areDots ? inView : []) {
      const look = { radius: 3, color: "#fff", weight: 1, fillColor: isOn(mast) ? INK : "#8a929c", fillOpacity: 1, bubblingMouseEvents: false };
      L.circleMarker(this.placeOf(mast), look).on("click", () => this.fire("pick", mast)).addTo(this.dots);
    }
    this.map.getContainer().classList.toggle("crowded", inView.length > MOST_NAMES);
  },

  newMarker(mast) {
    const { number } = mast, marker = L.marker(this.placeOf(mast), { icon: L.divIcon({ className: "mast", iconSize: [34, 34] }), draggable: true });
    const move = () => ({ do: "move", mast: number, lat: marker.getLatLng().lat, lon: marker.getLatLng().wrap().lng });
    marker.on("click", () => this.fire("pick", this.plan.masts.get(number)));
    marker.on("dragstart", () => this.begin(number, this.chosen === number ? this.sector : null));
    marker.on("drag", () => this.follow(move())).on("dragend", () => this.end(move()));
    marker.addTo(this.map).getElement().dataset.mast = number;
    return marker;
  },

  dress(marker, mast) {
    const icon = marker.getElement(), isChosen = mast.number === this.chosen, aimed = mast.sectors.filter((sector) => sector.azimuth_deg !== null);
    icon.classList.toggle("chosen", isChosen);
    icon.classList.toggle("off", !isOn(mast));
    icon.classList.toggle("interferer", mast.sectors.every((sector) => sector.interferer));
    icon.title = mast.name;
    icon.replaceChildren(...(isChosen ? aimed : []).map((sector) => this.arrow(mast, sector, marker)), symbolOf(mast, isChosen && this.sector));
    element("bdi", icon, shortened(mast.name));
    marker.setZIndexOffset(isChosen ? 10000 : 0);
  },

  // Mercator keeps angles, so that on the screen is the true azimuth.
  arrow(mast, sector, marker) {
    const shaft = Object.assign(element("div", null), { className: "arrow" }), tip = Object.assign(element("div", shaft), { className: "tip" });
    const point = (azimuthDeg) => (shaft.style.transform = `rotate(${azimuthDeg}deg)`);
    const turn = (event) => {
      const { x, y } = this.map.mouseEventToContainerPoint(event).subtract(this.map.latLngToContainerPoint(marker.getLatLng()));
      const value = (Math.round(degrees(Math.atan2(x, -y))) + 360) % 360;
      point(value);
      return { do: "set", ids: [sector.id], field: "azimuth_deg", value };
    };
    let request = null;
    point(sector.azimuth_deg);
    Object.assign(tip, { title: `Turn ${sector.name}` }).dataset.sector = sector.id;
    L.DomEvent.disableClickPropagation(tip).on(tip, "click", L.DomEvent.stop);
    tip.addEventListener("pointerdown", (event) => {
      tip.setPointerCapture(event.pointerId);
      this.begin(mast.number, sector.id);
    });
    tip.addEventListener("pointermove", (event) => tip.hasPointerCapture(event.pointerId) && this.follow((request = turn(event))));
    tip.addEventListener("lostpointercapture", () => this.end(request));
    return shaft;
  },

  // The edits of one gesture are undone together.
  begin(number, sector) {
    this.gesture = { number, id: String(Math.random()), waiting: null, isSending: false };
    this.choose(number, sector);
  },

  // While it lasts, the map follows as fast as its pictures come. A place that is refused is passed over.
  async follow(request) {
    const { gesture } = this;
    if (!gesture) return;
    gesture.waiting = request ?? gesture.waiting;
    if (!gesture.waiting || gesture.isSending || this.paintedRevision < this.plan.revision) return;
    const sent = { ...gesture.waiting, gesture: gesture.id };
    Object.assign(gesture, { waiting: null, isSending: true });
    await this.plan.edit(sent);
    gesture.isSending = false;
    this.follow();
  },

  async end(request) {
    const { gesture } = this;
    Object.assign(gesture, { waiting: null, isSending: true });
    if (request) told(await this.plan.edit({ ...request, gesture: gesture.id }));
    if (this.gesture === gesture) this.gesture = null;
    this.draw(new Set([gesture.number]));
  },
});

// A wedge for each aimed sector, a ring for the others, and the foot of the mast.
function symbolOf(mast, pickedId) {
  const add = (tag, parent, attributes) => {
    const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    parent?.append(made);
    return made;
  };
  const symbol = add("svg", null, { viewBox: "-22 -22 44 44" });
  for (const { id, on, azimuth_deg: azimuthDeg, beamwidth_deg: beamwidthDeg } of mast.sectors) {
    const look = { class: !on ? "off" : id === pickedId ? "picked" : "" }, widthDeg = clamp(beamwidthDeg ?? 65, 12, 359);
    const rim = (angleDeg) => [Math.sin, (angle) => -Math.cos(angle)].map((part) => WEDGE_PX * part((angleDeg * Math.PI) / 180));
    const wedge = () => `M0,0L${rim(azimuthDeg - widthDeg / 2)}A${WEDGE_PX},${WEDGE_PX} 0 ${Number(widthDeg > 180)} 1 ${rim(azimuthDeg + widthDeg / 2)}Z`;
    if (azimuthDeg === null) add("circle", symbol, { ...look, r: 10 });
    else add("path", symbol, { ...look, d: wedge() });
  }
  add("circle", symbol, { class: "foot", r: 4.5 });
  return symbol;
}
