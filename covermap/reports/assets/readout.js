// The bar under the map: position, signal, server and the chosen layer's value, all of one cell.

// Each item is a name, a title and a text.
function fillReadout(items) {
  const bar = document.getElementById("readout");
  bar.replaceChildren();
  for (const [name, title, text] of items) {
    const item = element("div", bar);
    element("dt", item, title);
    element("bdi", element("dd", item), text ?? "–").id = `at-${name}`;
  }
  bar.hidden = false;
}

function positionItem(place) {
  const text = place && Number.isFinite(place[0]) ? `${place[0].toFixed(5)}, ${place[1].toFixed(5)}` : null;
  return ["position", "Latitude, longitude", text];
}

function numberText({ words, digits, unit }, value) {
  return value === null ? null : (words?.[value] ?? `${value.toFixed(digits)} ${unit}`.trim());
}
