// The sites with their sectors and names, and the place being read. All on one canvas, so thousands stay quick.

const MOST_WITH_WEDGES = 250; // sites in view; more are dots
const MOST_WITH_NAMES = 80;
const MOST_IN_POPUP = 24;

class Sites {
  constructor(map, { grid, sites }) {
    Object.assign(this, { map, grid, visible: true, inView: [], taken: [], mark: null });
    this.take(sites);
    this.canvas = L.DomUtil.create("canvas", "sites", map.getPane("markerPane"));
    map.on("move resize", () => this.draw());
  }

  take(sites) {
    this.sites = sites.filter((site) => site.at).map((site) => ({ ...site, place: this.grid.toMap(site.at) }));
  }

  draw() {
    const { map } = this, size = map.getSize(), pen = clearOverMap(this.canvas, map), bounds = map.getBounds().pad(0.05);
    this.inView = (this.visible ? this.sites : [])
      .filter((site) => bounds.contains(site.place))
      .map((site) => ({ site, point: map.latLngToContainerPoint(site.place) }));
    if (this.mark) this.drawMark(pen);
    const few = this.inView.length <= MOST_WITH_WEDGES;
    for (const { site, point } of this.inView) {
      if (few) for (const sector of site.sectors) this.drawSector(pen, sector, point);
      pen.beginPath();
      pen.arc(point.x, point.y, few ? 3.5 : 1.5, 0, 2 * Math.PI);
      finish(pen, INK, few ? "#fff" : "#0000", 1);
    }
    this.taken = []; // the boxes that towns keep clear of
    if (this.inView.length <= MOST_WITH_NAMES) {
      this.drawNames(pen, size, this.taken);
      for (const { site, point } of this.inView) {
        const half = site.sectors.some((sector) => sector.aim) ? WEDGE_PX : WEDGE_PX / 2;
        this.taken.push(L.bounds(point.subtract([half, half]), point.add([half, half])));
      }
    }
    flatten(pen);
  }

  drawSector(pen, sector, { x, y }) {
    pen.beginPath();
    if (sector.aim) {
      const [right, down] = this.grid.toView(sector.aim), angle = Math.atan2(down, right);
      const half = (clamp(sector.beamwidthDeg ?? 65, 12, 360) * Math.PI) / 360;
      pen.moveTo(x, y);
      pen.arc(x, y, WEDGE_PX, angle - half, angle + half);
      pen.closePath();
    } else {
      pen.arc(x, y, WEDGE_PX / 2, 0, 2 * Math.PI);
    }
    finish(pen, sector === this.mark?.server ? "#e8402a" : "#fffc", INK, 1.2);
  }

  // A name that would cover another is left out, until the reader zooms in.
  drawNames(pen, size, taken) {
    pen.font = "600 12.5px system-ui, sans-serif";
    pen.textAlign = "center";
    for (const { site, point } of this.inView) {
      const name = shortened(site.name), half = pen.measureText(name).width / 2 + 3;
      if (point.x < 0 || point.x > size.x) continue;
      const x = clamp(point.x, FRAME_PX + half, size.x - half), y = point.y + WEDGE_PX + 13;
      const box = L.bounds([x - half, y - 12], [x + half, y + 3]);
      if (taken.some((other) => other.overlaps(box))) continue;
      taken.push(box);
      writeWithHalo(pen, name, x, y);
    }
  }

  // A ring on the cell that is read, and a line to its server.
  drawMark(pen) {
    const onScreen = (at) => this.map.latLngToContainerPoint(this.grid.toMap(at));
    const { x, y } = onScreen(this.mark.at);
    pen.beginPath();
    pen.arc(x, y, 5, 0, 2 * Math.PI);
    if (this.visible && this.mark.server?.at) {
      const mast = onScreen(this.mark.server.at), angle = Math.atan2(mast.y - y, mast.x - x);
      pen.moveTo(x + 5 * Math.cos(angle), y + 5 * Math.sin(angle));
      pen.lineTo(mast.x, mast.y);
    }
    finish(pen, "#0000", "#fff", 3.5);
    finish(pen, "#0000", INK, 1.3);
  }

  // Lists the sectors of the site at a point of the screen, if there is one.
  describe(point) {
    const away = (shown) => shown.point.distanceTo(point);
    const [nearest] = this.inView.filter((shown) => away(shown) <= WEDGE_PX).sort((a, b) => away(a) - away(b));
    if (!nearest) return;
    const { sectors, place } = nearest.site, content = document.createElement("div");
    for (const { name, azimuthDeg, heightM, frequencyMhz, eirpDbm } of sectors.slice(0, MOST_IN_POPUP)) {
      const aim = azimuthDeg === null ? "all round" : `azimuth ${azimuthDeg}°`;
      element("p", content).append(
        element("bdi", null, name), `${heightM} m high, ${aim}, ${frequencyMhz} MHz, ${eirpDbm} dBm EIRP`,
      );
    }
    if (sectors.length > MOST_IN_POPUP) element("p", content, `and ${sectors.length - MOST_IN_POPUP} more`);
    this.map.openPopup(content, place, { maxHeight: 220, maxWidth: Math.min(380, this.map.getSize().x - 70) });
  }
}
