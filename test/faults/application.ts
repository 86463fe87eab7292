import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { WebSocketServer } from "ws";
import { TestTranscriber } from "../support/transcribers.js";
import type { Chance } from "./chance.js";

/** Takes uploads and streams. It echoes some streams, ignores some and cuts some off. */
export async function startApplication(chance: Chance) {
  const server = createServer((request, response) =>
    request.resume().on("end", () => response.writeHead(chance.pick([200, 200, 403])).end()),
  );
  const streams = new WebSocketServer({ server });
  streams.on("connection", (socket) => {
    const manner = chance.pick(["echoes", "echoes", "ignores", "closes", "dies"]);
    let left = 2 + chance.below(10);
    socket.on("error", () => {});
    socket.on("message", (data) => {
      const { event, streamSid, media } = JSON.parse(String(data));
      if (manner === "closes" && --left === 0) socket.close();
      if (manner === "dies" && --left === 0) socket.terminate();
      if (manner !== "echoes" || event !== "media") return;
      const replies = [
        { event: "media", media: { payload: media.payload } },
        { event: "mark", mark: { name: "m" } },
        { event: "clear" },
      ];
      socket.send(JSON.stringify({ streamSid, ...replies[chance.pick([0, 0, 0, 0, 1, 2])] }));
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    for (const socket of streams.clients) socket.terminate();
    server.close().closeAllConnections();
  });
  return {
    address: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    openStreams: () => streams.clients.size,
  };
}

/** A transcriber that takes a moment, and now and then fails. */
export function unreliableTranscriber(chance: Chance) {
  return new TestTranscriber(async () => {
    await delay(chance.below(50));
    if (chance.oneIn(5)) throw new Error("The service is down.");
    return "hello";
  });
}
