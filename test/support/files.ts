import { readFileSync } from "node:fs";
import type { DaemonOptions } from "callwire/daemon";
import { expect } from "vitest";
import { startCore } from "./backends.js";
import type { Lab } from "./lab.js";
import { TENANT_TOKENS } from "./tenants.js";

/** 600 ms of 1,200 Hz, in stereo at 44.1 kHz. */
export const MP3 = readFileSync(
  new URL("../fixtures/audio/1200hz-600ms-44k-stereo.mp3", import.meta.url),
);

/** A daemon with two tenants, and ways to ask it over HTTP as one of them. */
export async function startFiles(lab: Lab, options: DaemonOptions = {}) {
  const core = await startCore(lab, options);
  const base = `http://127.0.0.1:${core.port}`;

  /** `route` is such as `PUT /v1/media/hello`. */
  async function ask(who: string, route: string, body?, headers = {}) {
    const [method, path] = route.split(" ");
    const response = await fetch(base + path, {
      method,
      body,
      duplex: "half",
      headers: { authorization: `Bearer ${TENANT_TOKENS[who]}`, ...headers },
    });
    const bytes = Buffer.from(await response.arrayBuffer());
    const isJson = response.headers.get("content-type")?.includes("json") && bytes.length > 0;
    const json = isJson ? JSON.parse(String(bytes)) : undefined;
    return { status: response.status, headers: response.headers, bytes, json };
  }

  /** Gives the command's result, or the problem. */
  async function command(who: string, name: string, fields: object) {
    const { json } = await ask(who, `POST /v1/commands/${name}`, JSON.stringify(fields));
    return json.result ?? json;
  }

  /** A tenant's recordings, once there are so many. */
  async function listed(who: string, count: number) {
    const list = async () => (await ask(who, "GET /v1/recordings")).json.data;
    await expect.poll(list).toHaveLength(count);
    return list();
  }

  return { ...core, base, ask, command, listed };
}
