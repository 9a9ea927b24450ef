// Puts a result's rasters on the map, and wires it to the controls.

const SMALL_PX = 260; // the longer side of a group's small map

async function main() {
  const result = await loadResult(), { grid } = result;
  const [choice, opacity, showSites] = ["layer", "opacity", "show-sites"].map((id) => document.getElementById(id));
  let view = 0, sample = null, overBasemap = false;
  document.getElementById("no-map").remove();
  showReadout(result, result.base, sample); // it takes room from the map, so it comes first

  const { map, bounds, whole } = buildMap(grid);
  const raster = new RasterLayer(result, { bounds: whole, minZoom: -30, maxZoom: 30, keepBuffer: 1, updateWhenIdle: false });
  const sites = new Sites(map, result), places = new Places(map, result, sites);

  function read(place) {
    sample = place && grid.sample(grid.fromMap(place));
    sites.mark = sample && { at: sample.centre, server: result.sectors.get(result.layers.best_server?.cells.codes[sample.index]) };
    sites.draw();
    showReadout(result, result.layers[choice.value], sample);
  }

  function showLayer() {
    raster.show(result.layers[choice.value], opacity.value / 100, overBasemap);
    for (const part of document.querySelectorAll("[data-view]")) {
      part.hidden = Number(part.dataset.view) !== view || (part.dataset.layer ?? choice.value) !== choice.value;
    }
    document.querySelectorAll("#groups-shown canvas").forEach((canvas, number) => {
      drawSmall(canvas, grid, result.views[number].base, result.views[number].layers[choice.value]);
    });
    showReadout(result, result.layers[choice.value], sample);
  }

  showLayer();
  raster.addTo(map);
  sites.draw();
  places.draw();
  if (result.basemap) {
    addBasemap(map, grid, result.basemap, (over) => {
      overBasemap = over;
      showLayer();
    });
  }
  choice.addEventListener("change", showLayer);
  document.getElementById("groups-shown")?.addEventListener("change", (event) => {
    view = Number(event.target.value);
    sites.take(Object.assign(result, result.views[view]).sites);
    map.closePopup();
    showLayer();
    read(null);
    places.draw();
  });
  opacity.addEventListener("input", showLayer);
  showSites.addEventListener("change", () => {
    sites.visible = showSites.checked;
    sites.draw();
    places.draw();
  });
  map.on("mousemove click", (event) => read(event.latlng));
  map.on("click", (event) => sites.describe(event.containerPoint));
  addEventListener("beforeprint", () => read(null));
  refitForPrinting(map, bounds);
  linkRows(map, grid, result.rowPlaces, read);
}

function showReadout({ grid, base, layers, sectors }, layer, sample) {
  const shown = [...new Set([base, layers.best_server ?? base, layer])];
  const items = shown.map((own) => [own.name, own.title, sample && valueText(own, sample.index, base, sectors)]);
  fillReadout([positionItem(sample && grid.latLon(sample.centre)), ...items]);
}

function valueText(layer, index, base, sectors) {
  const code = layer.cells.codes[index];
  if (!base.cells.codes[index]) return layer === base ? "not mapped" : null;
  if (layer.ids) return code ? (sectors.get(code)?.name ?? `sector ${code}`) : "none";
  return numberText(layer, layer.values[code]);
}

// A whole layer on a small canvas, turned as the map is.
function drawSmall(canvas, grid, base, layer) {
  const corners = [[0, 0], [grid.width, 0], [0, grid.height], [grid.width, grid.height]].map(grid.toView);
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => [Math.min, Math.max].map((pick) => pick(...corners.map((at) => at[axis]))));
  const pixel = Math.max(right - left, bottom - top) / SMALL_PX;
  Object.assign(canvas, { width: Math.ceil((right - left) / pixel), height: Math.ceil((bottom - top) / pixel) });
  const pen = canvas.getContext("2d"), image = pen.createImageData(canvas.width, canvas.height);
  for (let at = 0; at < canvas.width * canvas.height; at++) {
    const cell = grid.sample(grid.fromView([left + ((at % canvas.width) + 0.5) * pixel, top + (Math.floor(at / canvas.width) + 0.5) * pixel]));
    if (cell && base.cells.codes[cell.index]) image.data.set(layer.colours[layer.classes[layer.cells.codes[cell.index]]], 4 * at);
  }
  pen.putImageData(image, 0, 0);
}

main();
