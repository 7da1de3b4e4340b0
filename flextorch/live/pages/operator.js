import { clear, showCue, showHand } from "./screen.js";
import { connect } from "./socket.js";

const byId = (id) => document.getElementById(id);
const percent = (share) => `${Math.round(100 * share)}%`;

// Strings become text nodes, so a name from a stream is never read as markup.
function element(tag, children, className = "") {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function showStatus(text, isSound) {
  Object.assign(byId("status"), { textContent: text, className: isSound ? "good" : "bad" });
}

function showChannels({ channels }) {
  const tiles = channels.map(({ name, amplitude, state }) => {
    const size = amplitude === null ? "" : String(Number(amplitude.toPrecision(3)));
    const isPlain = state === "good" || state === "other";
    const parts = [element("b", [name]), element("span", [isPlain ? size : state])];
    const tile = element("li", parts, isPlain ? state : "bad");
    return Object.assign(tile, { title: `${name}: ${state}, standard deviation ${size}` });
  });
  const inputs = channels.filter(({ state }) => state !== "other");
  const good = inputs.filter(({ state }) => state === "good");
  byId("channels").replaceChildren(...tiles);
  byId("summary").textContent = `${good.length} of ${inputs.length} good, with standard deviations`;
}

function showProgress({ activity, chance, blocks }) {
  byId("session").hidden = false;
  byId("activity").textContent = activity;
  byId("accuracy").textContent = `Accuracy (chance ${percent(chance)})`;
  const rows = blocks.map(({ accuracy, decoder }, i) => {
    const cells = [String(i + 1), accuracy === null ? "no feedback" : percent(accuracy), decoder];
    return element("tr", cells.map((text) => element("td", [text])));
  });
  byId("blocks").replaceChildren(...rows);
}

const send = connect("operator", {
  Cue: showCue,
  Channels: showChannels,
  Progress: showProgress,
  Pause({ paused }) {
    byId("pause").disabled = paused;
    byId("continue").disabled = !paused;
  },
  Hand(hand) {
    showHand(hand);
    showStatus(hand.doubt ? `At rest: ${hand.doubt}` : "The output can be trusted", !hand.doubt);
  },
  Heading({ title, notes }) {
    byId("title").textContent = title;
    byId("notes").textContent = notes.join(" ");
    showStatus("", true);
  },
  Log({ lines }) {
    byId("log").replaceChildren(...lines.map((line) => element("li", [line])).reverse());
  },
  closed() {
    clear();
    showStatus("flextorch is not running", false);
    byId("pause").disabled = byId("continue").disabled = true;
  },
});

byId("pause").onclick = () => send({ paused: true });
byId("continue").onclick = () => send({ paused: false });
