import { Socket } from "node:dgram";
import { Session } from "node:inspector/promises";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { onTestFinished } from "vitest";

/** Node's own objects, and the logger, whose contents are not the Commander's. */
const FOREIGN = /^(Socket|Timeout|AbortController|Error|CallwireError|Buffer)$/;

/**
 * The size of every Map, Set and array that `root` holds, by path. The debugger's protocol can read
 * #private fields.
 */
export async function collectionsIn(root: object) {
  const session = new Session();
  session.connect();
  globalThis.censusRoot = root;
  const sizes: { [path: string]: number } = {};
  const seen = new Set<object>();
  const visit = async (objectId: string, path: string) => {
    await session.post("Runtime.callFunctionOn", {
      objectId,
      functionDeclaration: "function () { globalThis.censusRoot = this; }",
    });
    const value = globalThis.censusRoot;
    if (seen.has(value) || FOREIGN.test(value.constructor?.name)) return;
    seen.add(value);
    if (value instanceof Map || value instanceof Set) sizes[path] = value.size;
    if (Array.isArray(value)) sizes[path] = value.filter((item) => item !== undefined).length;
    const found = await session.post("Runtime.getProperties", { objectId, ownProperties: true });
    const results = found.internalProperties?.filter(({ name }) => name === "[[PromiseResult]]");
    const properties = [...found.result, ...(found.privateProperties ?? []), ...(results ?? [])];
    for (const { name, value: inner } of properties) {
      if (inner?.type === "object" && inner.objectId && name !== "logger")
        await visit(inner.objectId, `${path}.${name}`);
    }
  };
  try {
    await visit(
      (await session.post("Runtime.evaluate", { expression: "globalThis.censusRoot" })).result
        .objectId,
      "",
    );
    return sizes;
  } finally {
    session.disconnect();
    delete globalThis.censusRoot;
  }
}

/** The size of every Map and Set at the top of the module that this function or class is from. */
export async function collectionsBeside(exported: object) {
  const session = new Session();
  session.connect();
  globalThis.censusRoot = exported;
  const propertiesOf = ({ objectId }) =>
    session.post("Runtime.getProperties", { objectId, ownProperties: true });
  try {
    const root = await session.post("Runtime.evaluate", { expression: "globalThis.censusRoot" });
    const { internalProperties } = await propertiesOf(root.result);
    const scopes = await propertiesOf(
      internalProperties.find(({ name }) => name === "[[Scopes]]").value,
    );
    const sizes: { [name: string]: number } = {};
    for (const { value: scope } of scopes.result) {
      if (!scope?.objectId || scope.description === "Global") continue;
      for (const { name, value } of (await propertiesOf(scope)).result) {
        const size = /^(?:Map|Set)\((\d+)\)$/.exec(value?.description)?.[1];
        if (size !== undefined) sizes[name] = Number(size);
      }
    }
    return sizes;
  } finally {
    session.disconnect();
    delete globalThis.censusRoot;
  }
}

/** Follows the UDP sockets that this thread binds, until the test ends. Counts the open ones. */
export function watchUdpSockets() {
  const open = new Set<Socket>();
  const { bind } = Socket.prototype;
  Socket.prototype.bind = function (...args) {
    if (!open.has(this)) this.once("close", () => open.delete(this));
    open.add(this);
    return bind.apply(this, args);
  };
  onTestFinished(() => {
    Socket.prototype.bind = bind;
  });
  return () => open.size;
}

/**
 * Follows the timers that callwire's client code starts, until the test ends. Gives the file of
 * each that is running.
 */
export function watchTimers() {
  const running = new Map<NodeJS.Timeout, string>();
  const files = () => {
    for (const timer of running.keys()) if (timer._destroyed) running.delete(timer);
    return [...running.values()].sort();
  };
  let started = 0;
  for (const name of ["setTimeout", "setInterval"]) {
    const original = globalThis[name];
    const watched = (...args: unknown[]) => {
      const timer = original(...args);
      const file = /\/(src\/(?!simulator).*|commands\/.*)/.exec(callerOf(watched))?.[1];
      if (file) running.set(timer, file);
      if (++started % 10_000 === 0) files();
      return timer;
    };
    globalThis[name] = Object.assign(watched, original);
    onTestFinished(() => {
      globalThis[name] = original;
    });
  }
  return files;
}

function callerOf(callee: (...args: unknown[]) => unknown) {
  const { prepareStackTrace, stackTraceLimit } = Error;
  Object.assign(Error, {
    stackTraceLimit: 1,
    prepareStackTrace: (_, [site]) => site?.getFileName() ?? "",
  });
  const trace = { stack: "" };
  Error.captureStackTrace(trace, callee);
  const file = trace.stack;
  Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  return file;
}

/** Megabytes in use after a full collection: the heap, and the buffers outside it. */
export function retainedMb() {
  setFlagsFromString("--expose-gc");
  const collect = runInNewContext("gc");
  collect();
  collect();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return (heapUsed + arrayBuffers) / 2 ** 20;
}
