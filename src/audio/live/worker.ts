// The thread that carries sound, so that a busy main thread cannot make it stutter.
import { parentPort } from "node:worker_threads";
import { startEngine } from "./engine.js";
import type { FromEngine, ToEngine } from "./messages.js";

/** What one turn of the event loop has to report. Each posting wakes the main thread. */
const batch: FromEngine[] = [];
const flush = (): void => parentPort?.postMessage(batch.splice(0));

const obey = startEngine((message) => {
  if (batch.push(message) === 1) setImmediate(flush);
});

parentPort?.on("message", (orders: ToEngine[]) => {
  for (const order of orders) obey(order);
});
