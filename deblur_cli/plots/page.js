const LEAST_DRAG = 4; // pixels: a shorter move is a click

function split(layers, percent) {
  const slider = layers.querySelector("input");
  slider.value = percent;
  layers.style.setProperty("--split", slider.value + "%");
}

function placeIn(layers, event) {
  const box = layers.getBoundingClientRect();
  return [(100 * (event.clientX - box.left)) / box.width, (100 * (event.clientY - box.top)) / box.height];
}

function zoom(layers, [x, y]) {
  layers.style.setProperty("--focus", `${x}% ${y}%`);
  layers.classList.toggle("zoomed");
}

for (const layers of document.querySelectorAll(".layers")) {
  let pressedAt, isDragged;
  layers.onpointerdown = (event) => {
    if (event.button) return;
    [pressedAt, isDragged] = [event.clientX, false];
    layers.setPointerCapture(event.pointerId);
  };
  layers.onpointermove = (event) => {
    if (!layers.hasPointerCapture(event.pointerId)) return;
    isDragged ||= Math.abs(event.clientX - pressedAt) > LEAST_DRAG;
    if (isDragged) split(layers, placeIn(layers, event)[0]);
  };
  layers.onclick = (event) => {
    if (!isDragged) zoom(layers, placeIn(layers, event));
  };
  layers.oninput = ({ target }) => split(layers, target.value);
  layers.onkeydown = ({ key }) => {
    if (key === "Enter") zoom(layers, [50, 50]);
  };
}

for (const box of document.querySelectorAll(".full")) {
  const figure = box.closest("figure");
  box.oninput = () => {
    figure.style.setProperty("--full-width", figure.querySelector("img").naturalWidth / devicePixelRatio + "px");
  };
}

for (const setting of document.querySelectorAll("[name=setting]")) {
  setting.oninput = () => {
    for (const side of ["before", "after"]) document.querySelector("." + side).src = setting.dataset[side];
  };
}
