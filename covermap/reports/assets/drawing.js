"use strict";
// What every page draws and writes with.

const INK = "#1c2430";
const WEDGE_PX = 19; // the radius of a sector's symbol
const MOST_LETTERS = 32; // of a name on the map

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const degrees = (radians) => (radians * 180) / Math.PI;

// Fits a canvas to the map, and returns a pen that counts the map's pixels.
function clearOverMap(canvas, map) {
  const size = map.getSize(), ratio = Math.max(devicePixelRatio, 2);
  L.DomUtil.setPosition(canvas, map.containerPointToLayerPoint([0, 0]));
  Object.assign(canvas, { width: size.x * ratio, height: size.y * ratio });
  Object.assign(canvas.style, { width: `${size.x}px`, height: `${size.y}px` });
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  pen.lineJoin = "round";
  return pen;
}

// Chromium prints a canvas by replaying its strokes on white, unless it has had to turn them into pixels.
function flatten(pen) {
  pen.putImageData(new ImageData(1, 1), 0, 0);
}

function shortened(name) {
  const letters = [...name];
  return letters.slice(0, MOST_LETTERS).join("") + (letters[MOST_LETTERS] ? "…" : "");
}

function writeWithHalo(pen, text, x, y) {
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 3.5, fillStyle: INK });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function finish(pen, fillStyle, strokeStyle, lineWidth) {
  Object.assign(pen, { fillStyle, strokeStyle, lineWidth });
  pen.fill();
  pen.stroke();
}

// Users' text enters the page only here, and only as text.
function element(tag, parent, text = "") {
  const made = document.createElement(tag);
  made.textContent = text;
  parent?.append(made);
  return made;
}
