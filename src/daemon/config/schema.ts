// The keys of the daemon's config, and the errors that say which of them is wrong and where.

import * as z from "zod";
import { audioNetwork } from "../../audio/network.js";
import { MAX_TIMEOUT_MS, serviceKeys } from "../../audio/transcriber/speech-to-text.js";
import { CallwireError, messageOf } from "../../errors.js";
import { parseSwitchUrl } from "../../esl/address.js";
import { countryCode, phoneNumber } from "../../fields/phone.js";
import { OpenAudio } from "../../freeswitch/open-audio.js";
import { describeIssue } from "../../protocol/validate.js";
import { didYouMean } from "../../suggest.js";
import { destinationSchemas } from "./destinations.js";
import { filesConfig, tenantFilesConfig } from "./files.js";
import { parseListen } from "./listen-address.js";
import { natsConfig } from "./nats.js";
import { duration, section, wholeNumber } from "./section.js";

/** Where a value is in the config: keys, and positions in lists. */
export type ConfigPath = readonly PropertyKey[];

/** Names the source of a value, such as `callwire.yaml:12`. */
export type Locate = (path: ConfigPath) => string;

/** What an adapter adds to the config. */
export interface AdapterConfig {
  /**
   * A tenant's `webhook.format` may be this, and the events that the adapter publishes for itself
   * have the type `<name>.webhook`. The journal stores that type, so the name must never change.
   */
  readonly name: string;
  /**
   * Its keys in a tenant's entry, which it reads from `tenants.configs`. Each must be optional, and
   * must accept its own output, because the CLI and the daemon both check the config.
   */
  readonly tenantKeys?: z.ZodRawShape;
}

/** The form in which numbers are compared, since carriers differ on whether they keep the plus. */
export function numberKey(number: string): string {
  return number.replace(/^\+/, "");
}

const text = z.string().min(1).max(1024);
const name = z
  .string()
  .regex(/^\w[\w.-]{0,63}$/, "must be a name of up to 64 letters, digits, dots, _ and -");

const folder = text.regex(
  /^(\/|[A-Za-z]:[\\/])[^\p{Cc}{}]*$/u,
  "must be an absolute path on the switch",
);

const switchUrl = z.string().superRefine((url, context) => {
  try {
    parseSwitchUrl(url);
  } catch (error) {
    context.addIssue(messageOf(error).replace(/^The switch URL /, ""));
  }
});

const switches = z
  .array(switchUrl)
  .min(1)
  .superRefine((urls, context) => {
    if (context.issues.length > 0) return;
    const labels = urls.map((url) => parseSwitchUrl(url).label.toLowerCase());
    const index = labels.findIndex((label, at) => labels.indexOf(label) !== at);
    const message = "is the same switch as an earlier one: name each once";
    if (index !== -1) context.addIssue({ code: "custom", path: [index], message });
  });

const tenantKeys = {
  tokens: z.array(
    z
      .string()
      .regex(
        /^sha256:[\da-f]{64}$/i,
        'must be "sha256:" and 64 hex digits: the hash, never the token itself',
      ),
  ),
  operator: z.boolean().optional(),
  numbers: z.array(phoneNumber).optional(),
  country: countryCode.optional(),
  commands: z.array(name).optional(),
  commandsPerSecond: wholeNumber(1, 1_000_000).optional(),
  dial: section({
    allow: z.array(text).optional(),
    deny: z.array(text).optional(),
    gateway: name.optional(),
    profile: name.optional(),
    maxCalls: wholeNumber(0).optional(),
    perSecond: wholeNumber(0, 10_000).optional(),
  }).optional(),
  media: folder.optional(),
  recordings: folder.optional(),
  hosts: z.array(text).optional(),
  files: tenantFilesConfig.optional(),
};

function tenantSchema(adapters: readonly AdapterConfig[]) {
  const { webhook, delivery } = destinationSchemas(adapters);
  const adapterKeys: object = Object.assign({}, ...adapters.map((adapter) => adapter.tenantKeys));
  return section({
    ...tenantKeys,
    webhook: webhook.optional(),
    deliveries: z.array(delivery).max(16).optional(),
    ...adapterKeys,
  }).superRefine(({ operator, commands, dial, media, recordings, hosts }, context) => {
    const bound = Object.entries({ commands, dial, media, recordings, hosts }).find(
      ([, value]) => value !== undefined,
    );
    const message = "cannot bind an operator, who may send anything: remove it, or remove operator";
    if (operator && bound) context.addIssue({ code: "custom", path: [bound[0]], message });
  });
}

/** A token or a number that two tenants shared would not say whose a request or a call is. */
function refuseShared(all: { [name: string]: TenantConfig }, context: z.RefinementCtx): void {
  const keyOf = { tokens: (token: string): string => token.toLowerCase(), numbers: numberKey };
  for (const list of ["tokens", "numbers"] as const) {
    const holders = new Map<string, string>();
    for (const [holder, settings] of Object.entries(all)) {
      for (const [index, key] of (settings[list] ?? []).map(keyOf[list]).entries()) {
        const first = holders.get(key) ?? holder;
        holders.set(key, first);
        const message = `is also a ${list.slice(0, -1)} of ${first}: give each tenant its own`;
        if (first !== holder)
          context.addIssue({ code: "custom", path: [holder, list, index], message });
      }
    }
  }
}

const daemonKeys = {
  listen: z.string().refine(parseListen, "must be host:port, such as 127.0.0.1:8421").optional(),
  data: text.optional(),
  switches: switches.optional(),
  nats: natsConfig.optional(),
  wake: z.boolean().optional(),
  audio: section(audioNetwork.shape).optional(),
  tls: section({ cert: text, key: text }).optional(),
  journal: section({
    retentionHours: duration(1, 87_600, "h").optional(),
    maxEvents: wholeNumber(1).optional(),
    maxBytes: wholeNumber(1).optional(),
  }).optional(),
  callLog: section({ retentionDays: duration(1, 3650, "d").optional() }).optional(),
  files: filesConfig.optional(),
  unclaimed: section({
    afterMs: duration(1, 86_400_000).optional(),
    everyCall: z.boolean().optional(),
  }).optional(),
  overload: section({
    refuse: z.boolean().optional(),
    lagMs: duration(1, 60_000).optional(),
    burst: wholeNumber(1).optional(),
    forMs: duration(1, 600_000).optional(),
  }).optional(),
  transcriber: section({
    ...serviceKeys(),
    timeoutMs: duration(1, MAX_TIMEOUT_MS).optional(),
  }).optional(),
  plugins: z.array(text).optional(),
  defaults: section({
    gateway: name.optional(),
    profile: name.optional(),
    engine: name.optional(),
    voice: text.optional(),
  }).optional(),
};

/** The schema of the whole config. */
export function configSchema(adapters: readonly AdapterConfig[]) {
  const tenants = z.record(name, tenantSchema(adapters)).superRefine(refuseShared);
  return section({ ...daemonKeys, tenants: tenants.optional() });
}

/** One tenant's entry in the config. */
export type TenantConfig = z.output<ReturnType<typeof tenantSchema>>;

/** The daemon's settings, under the keys of its config file. */
export type Config = z.output<ReturnType<typeof configSchema>>;

/** The daemon's settings as a program gives them, before any is converted. */
export type ConfigInput = z.input<ReturnType<typeof configSchema>>;

/** Validates settings. The error names the place and the key, and never shows a value. */
export function checkConfig(
  settings: unknown,
  locate: Locate,
  adapters: readonly AdapterConfig[] = [],
): Config {
  const parsed = configSchema(adapters).safeParse(settings);
  if (parsed.success) return parsed.data;
  const { issues } = parsed.error;
  // A misspelt key also shows up as a missing one, and the spelling is the cause.
  const issue = issues.find(({ code }) => code === "unrecognized_keys") ?? issues[0];
  if (issue === undefined) throw parsed.error;
  if (issue.code === "unrecognized_keys") {
    throw configError(locate, [...issue.path, ...issue.keys.slice(0, 1)], issue.message);
  }
  const value = issue.path.reduce((parent, key) => Reflect.get(Object(parent), key), settings);
  if (value === null)
    throw configError(locate, issue.path, "has no value: give it one, or remove it");
  const refused = issue.code === "invalid_type" && issue.expected === "never";
  const problem =
    value === undefined ? "is required" : refused ? issue.message : describeIssue(issue);
  throw configError(locate, issue.path, problem);
}

/** Refuses a tenant's `commands` entry that names no command. */
export function checkCommandNames(
  { tenants = {} }: Config,
  offered: readonly string[],
  locate: Locate,
): void {
  // Opening audio is allowed or refused as a command is, although no client sends it as one.
  const known = [...offered, OpenAudio.definition.name];
  for (const [holder, { commands = [] }] of Object.entries(tenants)) {
    for (const [index, command] of commands.entries()) {
      if (known.includes(command)) continue;
      const problem = `is not a command.${didYouMean(command, known)}`;
      throw configError(locate, ["tenants", holder, "commands", index], problem);
    }
  }
}

function configError(locate: Locate, path: ConfigPath, problem: string): CallwireError {
  // A misplaced colon can turn a URL or a token into a key, so only what looks like a key is shown.
  const shown = (key: string): string => (/^[\w. -]{1,24}$/.test(key) ? key : "<key>");
  const steps = path.map((key) =>
    typeof key === "number" ? `[${key}]` : `.${shown(String(key))}`,
  );
  const field = steps.join("").slice(1) || undefined;
  const sentence = `${field === undefined ? "the config" : `"${field}"`} ${problem}`.replace(
    /(?<![.?])$/,
    ".",
  );
  return new CallwireError("invalid_command", `${locate(path)}: ${sentence}`, { field });
}
