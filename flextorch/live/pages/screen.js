// The cue and the hand, which both pages show.

const cue = document.getElementById("cue");
const svg = document.getElementById("hand");

// Where each finger leaves the palm, its angle in degrees, and its length.
const HAND = new Map([
  ["thumb", [16, 256, -48, 116]],
  ["index", [26, 180, -6, 150]],
  ["middle", [76, 176, -1, 168]],
  ["ring", [126, 180, 4, 152]],
  ["little", [174, 192, 11, 120]],
]);
const WIDTH = 42;
const SPACING = 50;
// A finger in full flexion keeps this share of its length.
const FLEXED = 0.25;

let fingers = new Map();
let cued = null;
let cueNumber = null;

function add(parent, tag, attributes) {
  const element = document.createElementNS(svg.namespaceURI, tag);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return parent.appendChild(element);
}

// Outputs that are not the fingers of a hand stand in a row, with their names.
function build(names) {
  if (names.length === fingers.size && names.every((name) => fingers.has(name))) return;
  const isHand = names.every((name) => HAND.has(name));
  const row = names.map((name, i) => [name, [SPACING * (i + 0.5), 180, 0, 160]]);
  const palm = SPACING * (isHand ? 4 : names.length);
  svg.replaceChildren();
  svg.setAttribute("viewBox", `-100 -5 ${palm + 170} 345`);
  fingers = new Map();
  for (const [name, [x, y, angle, length]] of isHand ? HAND : row) {
    const group = add(svg, "g", { transform: `translate(${x} ${y}) rotate(${angle})` });
    const shape = { x: -WIDTH / 2, y: -length, width: WIDTH, height: length + 30, rx: WIDTH / 2 };
    add(group, "rect", { ...shape, class: "outline" });
    const body = add(group, "rect", { ...shape, class: "skin" });
    group.dataset.finger = name;
    group.classList.toggle("unused", !names.includes(name));
    if (names.includes(name)) fingers.set(name, { group, body, length });
  }
  add(svg, "rect", { x: 0, y: 170, width: palm, height: 165, rx: isHand ? 48 : 12, class: "skin" });
  for (const [name, [x]] of isHand ? [] : row) {
    add(svg, "text", { transform: `translate(${x - 5} 182) rotate(90)` }).textContent = name;
  }
  highlight();
}

function highlight() {
  for (const [name, { group }] of fingers) group.classList.toggle("cued", name === cued);
}

export function showHand({ names, values }) {
  build(names);
  names.forEach((name, i) => {
    const { group, body, length } = fingers.get(name);
    const shown = length * (1 - (1 - FLEXED) * values[i]);
    body.setAttribute("y", -shown);
    body.setAttribute("height", shown + 30);
    group.dataset.flexion = values[i].toFixed(2);
  });
}

export function showCue(message, send) {
  cue.textContent = message.text;
  cue.classList.toggle("cued", message.cued !== null);
  [cued, cueNumber] = [message.cued, message.number];
  if (!fingers.size) build(message.fingers);
  highlight();
  // The browser paints right after its animation callbacks, and before the next task. A page that
  // is hidden gets no callback, and so does not claim to have shown the cue.
  requestAnimationFrame(() => {
    if (cueNumber === message.number) setTimeout(() => send({ drawn: message.number }));
  });
}

// Without the program, nothing is cued and nothing is decoded.
export function clear() {
  if (cued !== null) cue.textContent = "";
  cued = cueNumber = null;
  const names = [...fingers.keys()];
  showHand({ names, values: names.map(() => 0) });
  highlight();
}
