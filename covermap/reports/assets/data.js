// The embedded result, and the ways between cells, the view and the globe. Positions in cells are [column, row].

const WGS84 = { radiusM: 6378137, eccentricity2: 0.00669437999014 };

// Its `views` are the maps of each group, or only its own. It has the fields of the one that is shown.
async function loadResult() {
  const data = JSON.parse(document.getElementById("data").textContent);
  const views = await Promise.all([data, ...(data.others ?? [])].map(loadView));
  return { ...data, grid: new Grid(data.grid), views, ...views[0] };
}

async function loadView(data) {
  for (const part of [data.relief, data.water, data.buildings, ...data.layers].filter(Boolean)) part.cells = await unpack(part.cells);
  const sites = data.sites.map(([siteName, at, rows]) => ({
    name: siteName,
    at,
    sectors: rows.map(([id, name, aim, azimuthDeg, beamwidthDeg, heightM, frequencyMhz, eirpDbm]) => (
      { id, name, at, aim, azimuthDeg, beamwidthDeg, heightM, frequencyMhz, eirpDbm }
    )),
  }));
  return {
    relief: data.relief,
    water: data.water,
    buildings: data.buildings,
    base: data.layers.find((layer) => layer.name === "signal") ?? data.layers[0], // which says what is mapped
    layers: Object.fromEntries(data.layers.map((layer) => [layer.name, layer])),
    sites,
    sectors: new Map(sites.flatMap((site) => site.sectors).map((sector) => [sector.id, sector])),
  };
}

// The reverse of `packed` in layers.py.
async function unpack({ height, width, highest, text }) {
  const letters = atob(text), packed = new Uint8Array(letters.length);
  for (let i = 0; i < packed.length; i++) packed[i] = letters.charCodeAt(i);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const codes = new (highest < 256 ? Uint8Array : highest < 65536 ? Uint16Array : Uint32Array)(height * width);
  for (let i = 0, code = 0; i < codes.length; i++) {
    let step = 0;
    for (let at = i, shift = 0; at < bytes.length; at += codes.length, shift += 8) step |= bytes[at] << shift;
    codes[i] = code += (step >>> 1) ^ -(step & 1);
  }
  return { height, width, codes };
}

class Grid {
  constructor({ height, width, step, view, nodes, mapped }) {
    Object.assign(this, { height, width, step, nodes, mapped });
    const [[a, b], [c, d]] = view, det = a * d - b * c;
    this.toView = ([col, row]) => [a * col + b * row, c * col + d * row];
    this.fromView = ([x, y]) => [(d * x - b * y) / det, (a * y - c * x) / det];
  }

  // Leaflet's plain coordinates: "longitude" is to the right, and "latitude" up.
  toMap(at) {
    const [x, y] = this.toView(at);
    return L.latLng(-y, x);
  }

  fromMap({ lat, lng }) {
    return this.fromView([lng, -lat]);
  }

  // The embedded cell at a position: its index, and the centre of the raster's cell whose values it holds.
  sample([col, row]) {
    if (!(col >= 0 && col < this.width && row >= 0 && row < this.height)) return null;
    const { step } = this, across = Math.floor(col / step), down = Math.floor(row / step);
    const middle = (index, size) => Math.min(index * step + (step >> 1), size - 1) + 0.5;
    return {
      index: down * Math.ceil(this.width / step) + across,
      centre: [middle(across, this.width), middle(down, this.height)],
    };
  }

  // The ellipsoid's normal, from parabolas through the nearest 3 x 3 nodes. NaN where the CRS does not reach.
  normal([col, row]) {
    const last = this.nodes.length - 1;
    const weights = (share) => {
      const middle = clamp(Math.round(share * last), 1, last - 1), t = share * last - middle;
      return [[middle - 1, (t * (t - 1)) / 2], [middle, 1 - t * t], [middle + 1, (t * (t + 1)) / 2]];
    };
    let sum = [0, 0, 0];
    for (const [i, down] of weights(row / this.height)) {
      for (const [j, across] of weights(col / this.width)) {
        sum = sum.map((part, axis) => part + down * across * (this.nodes[i][j]?.[axis] ?? NaN));
      }
    }
    return sum.map((part) => part / Math.hypot(...sum));
  }

  latLon(at) {
    const [x, y, z] = this.normal(at);
    return [degrees(Math.atan2(z, Math.hypot(x, y))), degrees(Math.atan2(y, x))];
  }

  // Earth-centred metres.
  positionM(at) {
    const [x, y, z] = this.normal(at);
    const primeM = WGS84.radiusM / Math.sqrt(1 - WGS84.eccentricity2 * z * z);
    return [primeM * x, primeM * y, primeM * (1 - WGS84.eccentricity2) * z];
  }

  // Ground metres per unit of the view to the right, and the angle of north clockwise from up, near a place.
  bearings(place) {
    const [col, row] = this.fromMap(place), at = [clamp(col, 0, this.width), clamp(row, 0, this.height)];
    const origin = this.positionM(at);
    const [right, up] = [[1, 0], [0, -1]].map((unit) => {
      const [across, down] = this.fromView(unit);
      return this.positionM([at[0] + across, at[1] + down]).map((part, axis) => part - origin[axis]);
    });
    // North is the direction in which the longitude stays the same and the pole comes nearer.
    const east = ([x, y]) => y * origin[0] - x * origin[1];
    const sign = Math.sign(up[2] * east(right) - right[2] * east(up));
    return { unitM: Math.hypot(...right), northDeg: degrees(Math.atan2(-sign * east(up), sign * east(right))) };
  }
}
