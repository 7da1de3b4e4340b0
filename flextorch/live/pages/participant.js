import { clear, showCue, showHand } from "./screen.js";
import { connect } from "./socket.js";

connect("participant", { Cue: showCue, Hand: showHand, closed: clear });
