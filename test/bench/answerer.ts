// Answers every call that is parked, in a process of its own, and says what it has seen when asked.
// Run it with a contender's name and the switch's URL, or with "client", a daemon's URL and a token.
import { BareSocket } from "./bare-socket.js";
import { callwire } from "./built.js";
import { PEERS } from "./contenders.js";

// tsx turns them on, and they slow whichever contender builds stack traces.
process.setSourceMapsEnabled(false);

const [, , name, url, token] = process.argv;
const EXPECTED = ["call.initiated", "call.parked", "call.answered", "call.hangup"];
const seen = new Set<string>();
const peer = PEERS.find((each) => each.name === name);

if (name === "bare socket") {
  const socket = await BareSocket.open(new URL(url));
  socket.onEvent = (headers) => void socket.ask(`api uuid_answer ${headers["Unique-ID"]}`);
  await socket.ask("event json CHANNEL_PARK");
} else if (peer) {
  const client = await peer.open(new URL(url));
  // A peer gives up on a reply after a while, and sipp counts the calls that failed.
  const answer = (header) => client.answer(header("Unique-ID")).catch(() => {});
  await client.subscribe(["CHANNEL_PARK"], answer);
} else {
  const commander = await callwire.connect(url, token ? { token } : {});
  commander.onEvent(({ type, uuid }) => EXPECTED.includes(type) && seen.add(`${type} ${uuid}`));
  commander.onCall(async (call) => {
    await call.answer();
    await call.ended;
  });
}

process.on("message", () => process.send({ wholeCalls: seen.size / EXPECTED.length }));
console.log("ready");
