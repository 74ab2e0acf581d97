// The plane: its view, the pictures that the server sends for it, and the controls. Text only ever goes in as text.
"use strict";

const $ = (id) => document.getElementById(id);
const token = new URLSearchParams(location.search).get("token");
const DASHES = { flip: [8, 4], fold: [8, 3, 2, 3], "branch point": [2, 3] };

let setup; // what the server says of the job
let view; // {x, y, values, field, curves}; the address holds a copy
let layers = []; // pictures, each with the window that it shows; the sharpest is last
let theory = null;
let marker = null;
let box;
let turn = 0; // answers to an earlier turn are ignored
let clicks = 0;
let settling;

async function ask(route, body) {
  const options = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/${route}?token=${encodeURIComponent(token)}`, options).catch(() => {
    throw new Error("The explorer has stopped. Start `scanner explore` again.");
  });
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error || `The request failed (${response.status}).`);
  return answer;
}

function showError(error) {
  $("error").hidden = !error;
  $("error").textContent = error ? error.message[0].toUpperCase() + error.message.slice(1) : "";
}

const windowOf = ({ x, y, values }) => structuredClone({ x, y, values });
const sliceOf = ({ x, y, values }) => JSON.stringify([x.name, x.log, y.name, y.log, values]);
const unpack = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;
const nameOf = (side) => setup.symbols[side.name] ?? side.name;

function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

function draw() {
  box = drawFrame($("plane"), view.x, view.y, nameOf(view.x), nameOf(view.y));
  const pen = box.pen;
  pen.imageSmoothingEnabled = false;
  for (const { image, x, y } of layers) {
    pen.drawImage(image, box.px(x.low), box.py(y.high), box.px(x.high) - box.px(x.low), box.py(y.low) - box.py(y.high));
  }
  const outlined = (paint) => {
    for (const [strokeStyle, lineWidth] of [["white", 4], ["black", 1.6]]) paint(Object.assign(pen, { strokeStyle, lineWidth }));
  };
  const caption = (text, x, y) => {
    pen.setLineDash([]);
    Object.assign(pen, { strokeStyle: "white", lineWidth: 3, fillStyle: "black", textAlign: "left" });
    pen.strokeText(text, box.px(x) + 7, box.py(y) - 7);
    pen.fillText(text, box.px(x) + 7, box.py(y) - 7);
  };
  const ring = ({ x, y }) => {
    pen.beginPath();
    pen.arc(box.px(x), box.py(y), 4, 0, 2 * Math.PI);
    outlined(() => pen.stroke());
  };
  for (const curve of (view.curves && theory?.curves) || []) {
    pen.setLineDash(DASHES[curve.name] ?? []);
    traceLine(box, curve.x, curve.y);
    outlined(() => pen.stroke());
    const drawn = curve.x.flatMap((x, i) => (x === null ? [] : [i]));
    const middle = drawn[drawn.length >> 1];
    caption(curve.name, curve.x[middle], curve.y[middle]);
  }
  for (const point of (view.curves && theory?.points) || []) {
    ring(point);
    caption(point.name, point.x, point.y);
  }
  if (marker) ring(marker);
}

function showLegend({ bar, legend }) {
  const swatch = (background, className = "") => {
    const node = element("i", { className });
    node.style.background = background;
    return node;
  };
  const parts = legend.map(({ colour, name }) => element("span", {}, ...(colour ? [swatch(colour)] : []), name));
  if (bar) {
    const [low, middle, high] = bar.ticks.map((tick) => formatNumber(tick, 3));
    const half = (colours) => swatch(`linear-gradient(to right, ${colours.join(",")})`, "bar");
    parts.unshift(element("span", {}, `${bar.name}: ${low}`, half(bar.colours.slice(0, 32)), middle, half(bar.colours.slice(32)), high));
  }
  $("legend").replaceChildren(...parts);
}

function addLayer(picture, shown) {
  const { across } = picture;
  const image = element("canvas", { width: across, height: across });
  image.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(unpack(picture.pixels)), across), 0, 0);
  const cells = Object.fromEntries(Object.entries(picture.cells).map(([name, text]) => [name, new Float32Array(unpack(text))]));
  // The last view stays underneath, to fill the edges during a drag.
  const other = layers.filter((layer) => JSON.stringify([layer.x, layer.y]) !== JSON.stringify([shown.x, shown.y]));
  layers = [...other.slice(-1), { image, cells, across, ...shown }];
  showLegend(picture);
  draw();
}

// Coarse first, then sharper, for as long as this is the view.
async function refresh() {
  const mine = ++turn, shown = windowOf(view), field = view.field;
  const attempt = (work) => work().catch((error) => mine === turn && showError(error));
  showError(null);
  $("status").textContent = "scanning…";
  await attempt(async () => {
    for (const [level, across] of setup.levels.entries()) {
      const picture = await ask("plane", { window: shown, across, field });
      if (mine !== turn) return;
      addLayer(picture, shown);
      const more = level + 1 < setup.levels.length;
      $("status").textContent = `${across} × ${across}${more ? ", sharpening…" : ""}`;
      if (view.curves && level === Math.min(1, setup.levels.length - 1)) {
        await attempt(async () => {
          const found = await ask("curves", shown);
          if (mine === turn) theory = found;
          draw();
        });
      }
      if (mine !== turn) return;
    }
  });
  if (mine === turn && !$("error").hidden) $("status").textContent = "";
}

function showControls() {
  for (const key of ["x", "y"]) $(key).value = view[key].name;
  $("field").value = view.field;
  $("curves").checked = view.curves;
  const others = Object.keys(setup.values).filter((name) => name !== view.x.name && name !== view.y.name);
  $("values").replaceChildren(...others.map((name) => {
    const input = element("input", { name, value: view.values[name] ?? setup.values[name], inputMode: "decimal" });
    input.onchange = () => {
      const value = Number(input.value.replace("−", "-"));
      if (input.value.trim() && Number.isFinite(value)) go({ values: { ...view.values, [name]: value } });
      else showError(new Error(`Type a number for ${setup.symbols[name]}, such as 0.5.`));
    };
    return element("label", {}, setup.symbols[name], input);
  }));
}

function show(next) {
  if (view && sliceOf(next) !== sliceOf(view)) [layers, theory, marker] = [[], null, null];
  view = next;
  showControls();
  draw();
  refresh();
}

function go(changes) {
  clearTimeout(settling);
  const next = { ...view, ...changes };
  history.pushState(null, "", `#${encodeURIComponent(JSON.stringify(next))}`);
  show(next);
}

const firstView = () => ({ x: setup.sides[0], y: setup.sides[1], values: {}, field: "lyapunov", curves: false });

function showAddress() {
  try {
    show({ ...firstView(), ...(location.hash ? JSON.parse(decodeURIComponent(location.hash.slice(1))) : {}) });
  } catch {
    view = null;
    show(firstView());
    showError(new Error("The view in the address could not be read, so this is the first one."));
  }
}

function sharesAt(event) {
  return [(event.offsetX - box.left) / box.width, 1 - (event.offsetY - box.top) / box.height];
}

const inside = (shares) => shares.every((share) => share >= 0 && share < 1);
const part = (side, low, high) => ({ ...side, low: valueAt(side, low), high: valueAt(side, high) });

function placeText(x, y) {
  const digits = (side, value) => Math.min(15, Math.max(4, 4 + Math.ceil(Math.log10(Math.abs(value) / (side.high - side.low) || 1))));
  return [[view.x, x], [view.y, y]].map(([side, value]) => `${nameOf(side)} = ${formatNumber(value, digits(side, value))}`).join(", ");
}

function readCell([across, up]) {
  const layer = layers.at(-1), x = valueAt(view.x, across), y = valueAt(view.y, up);
  const shares = layer ? [shareOf(layer.x, x), 1 - shareOf(layer.y, y)] : [-1];
  if (!inside([across, up]) || !inside(shares)) return "";
  const index = Math.floor(shares[1] * layer.across) * layer.across + Math.floor(shares[0] * layer.across);
  const at = (name) => layer.cells[name][index];
  const words = [at("period") > 1 ? `period ${at("period")}` : setup.regimes[at("regime")]];
  for (const name of new Set(["lyapunov", view.field])) {
    if (name !== "period" && name !== "regime" && !Number.isNaN(at(name))) {
      words.push(`${name === "lyapunov" ? "λ" : name} = ${formatNumber(at(name), 3)}`);
    }
  }
  return `${placeText(x, y)}: ${words.join(", ")}`;
}

async function showOrbit([across, up]) {
  const mine = ++clicks;
  // The centre of the cell, so that the orbit is the one whose colour was clicked.
  const layer = layers.at(-1);
  const centre = (key, share) => {
    const value = valueAt(view[key], share);
    return layer ? valueAt(layer[key], (Math.floor(shareOf(layer[key], value) * layer.across) + 0.5) / layer.across) : value;
  };
  marker = { x: centre("x", across), y: centre("y", up) };
  draw();
  const place = placeText(marker.x, marker.y);
  const orbit = await ask("orbit", { window: windowOf(view), ...marker });
  if (mine !== clicks) return;
  const exponents = orbit.exponents?.map((value) => (value === null ? "−∞" : formatNumber(value, 3)));
  $("finding").textContent = orbit.finding;
  $("where").textContent = place + (exponents ? `; exponents ${exponents.join(", ")}` : "");
  for (const id of ["portrait", "series", "power"]) $(id).width = 0;
  if (!orbit.portrait) return;
  drawChart($("portrait"), ...orbit.portrait, ...orbit.names, orbit.cycle ? 5 : 1.3);
  drawChart($("series"), [...orbit.series.keys()], orbit.series, "step", orbit.names[0]);
  drawChart($("power"), ...orbit.power, "frequency", "log₁₀ power");
}

function listenToPlane() {
  const plane = $("plane");
  let drag = null;
  plane.onpointerdown = (event) => {
    if (event.button || !inside(sharesAt(event))) return;
    drag = { from: sharesAt(event), x: view.x, y: view.y, moved: false };
    plane.setPointerCapture(event.pointerId);
  };
  plane.onpointermove = (event) => {
    const shares = sharesAt(event);
    if (drag) {
      const [dx, dy] = shares.map((share, i) => drag.from[i] - share);
      drag.moved ||= Math.hypot(dx * box.width, dy * box.height) > 4;
      if (drag.moved) view = { ...view, x: part(drag.x, dx, 1 + dx), y: part(drag.y, dy, 1 + dy) };
      draw();
    }
    $("readout").textContent = readCell(shares);
  };
  plane.onpointerup = () => {
    if (drag?.moved) go({});
    else if (drag) showOrbit(drag.from).catch(showError);
    drag = null;
  };
  plane.addEventListener("wheel", (event) => {
    event.preventDefault();
    const factor = Math.exp(Math.max(-1, Math.min(1, event.deltaY / (event.deltaMode ? 12 : 400))));
    const zoomed = (side, at) => part(side, at * (1 - factor), at + (1 - at) * factor);
    const [across, up] = sharesAt(event);
    view = { ...view, x: zoomed(view.x, across), y: zoomed(view.y, up) };
    draw();
    clearTimeout(settling);
    settling = setTimeout(() => go({}), 120);
  }, { passive: false });
  new ResizeObserver(draw).observe(plane);
}

async function saveJob() {
  const { text } = await ask("job", windowOf(view));
  element("a", { href: URL.createObjectURL(new Blob([text], { type: "application/toml" })), download: "view.toml" }).click();
}

async function start() {
  setup = await ask("setup");
  document.title = $("title").textContent = setup.title;
  $("field").append(...setup.fields.map((name) => new Option(name)));
  for (const [key, other] of [["x", "y"], ["y", "x"]]) {
    $(key).append(...setup.sides.map((side) => new Option(nameOf(side), side.name)));
    $(key).onchange = () => {
      const name = $(key).value;
      go(name === view[other].name ? { x: view.y, y: view.x } : { [key]: setup.sides.find((side) => side.name === name) });
    };
  }
  $("field").onchange = () => go({ field: $("field").value });
  $("curves").onchange = () => go({ curves: $("curves").checked });
  $("reset").onclick = () => go(firstView());
  $("save").onclick = () => saveJob().catch(showError);
  window.onpopstate = showAddress;
  showAddress();
  listenToPlane();
}

start().catch(showError);
