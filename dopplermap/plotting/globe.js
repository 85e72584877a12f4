// Draws the map as the observer sees it at the slider's phase. The geometry is that of globes.py.
"use strict";
const surface = JSON.parse(document.getElementById("surface").textContent);
const canvas = document.getElementById("globe");
const slider = document.getElementById("phase");
const context = canvas.getContext("2d");
const size = canvas.width;

function draw(levels) {
  const sinI = Math.sin((surface.inclination * Math.PI) / 180);
  const cosI = Math.cos((surface.inclination * Math.PI) / 180);
  const phase = Number(slider.value);
  const image = context.createImageData(size, size);
  for (let pixel = 0; pixel < size * size; pixel++) {
    const x = (2 * (pixel % size) + 1) / size - 1;
    const y = 1 - (2 * Math.floor(pixel / size) + 1) / size;
    const inside = 1 - x * x - y * y;
    if (inside <= 0) continue;
    const z = Math.sqrt(inside);
    const lat = Math.asin(Math.max(-1, Math.min(1, y * sinI + z * cosI)));
    const turns = Math.atan2(x, z * sinI - y * cosI) / (2 * Math.PI) - phase + 2.5;
    const row = Math.min(surface.rows - 1, Math.floor((lat / Math.PI + 0.5) * surface.rows));
    const level = levels[row * surface.columns + Math.floor((turns % 1) * surface.columns)];
    for (let channel = 0; channel < 3; channel++) image.data[4 * pixel + channel] = surface.colours[4 * level + channel];
    image.data[4 * pixel + 3] = Math.min(255, 64 * inside * size);
  }
  context.putImageData(image, 0, 0);
  document.getElementById("shown").textContent = phase.toFixed(2);
}

if (surface) {
  const levels = Uint8Array.from(atob(surface.levels), (letter) => letter.charCodeAt(0));
  document.getElementById("turning").hidden = false;
  slider.value = surface.start;
  slider.addEventListener("input", () => draw(levels));
  draw(levels);
}
