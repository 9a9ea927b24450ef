// The chosen layer over the map. All tiles in view are asked for in one go, and so change together.

const TILE_PX = 512;

// It fires "painted" with the picture of the server's status that it then shows.
const CoverageLayer = L.GridLayer.extend({
  initialize() {
    L.setOptions(this, { tileSize: TILE_PX, maxZoom: MOST_ZOOM, keepBuffer: 0, updateWhenZooming: false, zIndex: 2 });
    this.refresh = oneAtATime(() => this.paint());
    this.tiles = new Set();
    this.on("tileunload", ({ tile }) => this.tiles.delete(tile));
  },

  show(picture) {
    this.picture = picture;
    this.refresh();
  },

  createTile(coords, done) {
    const tile = Object.assign(document.createElement("canvas"), { width: TILE_PX, height: TILE_PX, coords, done, mark: "" });
    this.tiles.add(tile);
    queueMicrotask(this.refresh);
    return tile;
  },

  async paint() {
    const { picture } = this, tiles = [...this.tiles].filter(({ coords }) => coords.z === Math.round(this._map.getZoom()));
    const answers = await ask("tiles", { tiles: tiles.map(({ coords: { z, x, y }, mark }) => [z, x, y, mark]) });
    if (answers.error) return;
    const images = await Promise.all(answers.map(({ png }) => png && decoded(png)));
    tiles.forEach((tile, at) => {
      if (answers[at].mark !== tile.mark) {
        tile.getContext("2d").clearRect(0, 0, TILE_PX, TILE_PX);
        if (images[at]) tile.getContext("2d").drawImage(images[at], 0, 0);
        images[at]?.close();
      }
      tile.done?.(null, tile);
      Object.assign(tile, { mark: answers[at].mark, done: null });
    });
    if (picture) this.fire("painted", { picture });
  },
});

function decoded(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return createImageBitmap(new Blob([bytes]));
}

// Each key is a colour, a label and perhaps a shape.
function fillLegend(list, keys) {
  list.replaceChildren();
  for (const [colour, label, shape = ""] of keys) {
    const item = element("li", list);
    Object.assign(element("i", item), { className: shape }).style.background = colour;
    element("bdi", item, label);
  }
}

// Returns the function that reads the last place again.
function followPointer(map, masts) {
  let place = null;
  const read = oneAtATime(async () => {
    const at = place && [place.lat, place.wrap().lng], items = at ? await ask("readout", { at, zoom: Math.round(map.getZoom()) }) : [];
    const texts = items.error ? [] : items.map((item) => [item.name, item.title, "value" in item ? numberText(item, item.value) : item.text]);
    fillReadout([positionItem(at), ...texts]);
  });
  map.on("mousemove click", ({ latlng }) => {
    place = latlng;
    if (!masts.gesture) read(); // the server is busy with the map
  });
  read();
  return read;
}
