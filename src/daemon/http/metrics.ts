import { Counter, Gauge, Histogram, Registry } from "prom-client";
import { CallwireError } from "../../errors.js";
import { OpenAudio } from "../../freeswitch/open-audio.js";
import { nameOf } from "../../protocol/define-command.js";
import type { Refusals } from "../core/calls/overload.js";
import type { CallView } from "../core/calls/record.js";
import type { Services } from "../core/services.js";

/** How one tenant's deliveries are going. */
export interface DeliveryStats {
  readonly tenant: string;
  readonly backlog: number;
  readonly lagSeconds: number;
  readonly delivered: number;
  readonly failed: number;
}

/** The figures that are not among the daemon's services. */
export interface Readings {
  deliveryStats(): Promise<readonly DeliveryStats[]>;
  /** Counts the open WebSockets. */
  sockets(): number;
  /** Counts the audios that clients have open. */
  audios(): number;
  /** Counts the commands that have not settled. */
  pending(): number;
  readonly refusals: Readonly<Refusals>;
}

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

const LIVE_STATES: readonly CallView["state"][] = ["dialling", "ringing", "answered", "held"];
/** The buckets run from a round trip to the switch up to the length of a command's audio. */
const SECONDS = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30, 120];
const ENDS = ["delivered", "failed"] as const;

type Sample = readonly [labels: { [name: string]: string }, value: number];

/**
 * Starts counting, and returns the function that gives the text of a Prometheus scrape, which names
 * tenants only if `byTenant` is set. Every label's values come from the catalog, the config or a
 * fixed list.
 */
export function startMetrics(
  services: Services,
  readings: Readings,
): (byTenant: boolean) => Promise<string> {
  const { calls, store, tenants, logger } = services;
  const counted = countActivity(services);
  return async (byTenant) => {
    // These are read from the store, and the other metrics matter most when the store is failing.
    const deliveries = await readings.deliveryStats().catch((error: unknown) => {
      logger.error({ err: error }, "the webhook metrics could not be read");
      return undefined;
    });
    // The registry is built afresh for each scrape, so that a tenant that is removed from the
    // config leaves no series behind.
    const registry = Registry.merge([counted]);
    const add = (
      Kind: typeof Gauge | typeof Counter,
      name: string,
      help: string,
      samples: Sample[],
    ): void => {
      if (samples[0] === undefined) return;
      const labelNames = Object.keys(samples[0][0]);
      const metric = new Kind({
        name: `callwire_${name}`,
        help,
        labelNames,
        registers: [registry],
      });
      for (const [labels, value] of samples) metric.inc(labels, value);
    };
    const single = (name: string, help: string, value: number): void =>
      add(Gauge, name, help, [[{}, value]]);

    add(Gauge, "calls", "Live calls.", tally("state", LIVE_STATES, calls.held()));
    const switches = services
      .switches()
      .map(({ up }, index): Sample => [{ switch: String(index) }, Number(up)]);
    add(
      Gauge,
      "switch_up",
      "Whether each switch is connected, by its place in the config.",
      switches,
    );
    single("ready", "Whether /readyz passes.", Number(services.whyNotReady() === undefined));
    single("sockets", "Open WebSockets.", readings.sockets());
    single("audios", "Audios that clients have open.", readings.audios());
    single("commands_pending", "Commands that have not settled.", readings.pending());
    single("store_queued_writes", "Writes waiting to be durable.", store.queued);
    const refused = Object.entries(readings.refusals).map(
      ([direction, count]): Sample => [{ direction }, count],
    );
    add(Counter, "overload_refusals_total", "New calls refused for overload.", refused);
    if (deliveries) {
      const sum = (field: "backlog" | "delivered" | "failed"): number =>
        deliveries.reduce((total, stats) => total + stats[field], 0);
      const lag = deliveries.reduce((worst, { lagSeconds }) => Math.max(worst, lagSeconds), 0);
      single("webhook_backlog", "Events waiting to be delivered.", sum("backlog"));
      single("webhook_lag_seconds", "The age of the oldest event waiting to be delivered.", lag);
      const ended = ENDS.map((result): Sample => [{ result }, sum(result)]);
      add(Counter, "webhooks_total", "Deliveries that have ended.", ended);
    }
    if (byTenant) {
      add(
        Gauge,
        "tenant_calls",
        "Live calls.",
        tally("tenant", [...tenants.configs.keys()], calls.held()),
      );
      const each = (field: "backlog" | "lagSeconds"): Sample[] =>
        (deliveries ?? []).map((stats) => [{ tenant: stats.tenant }, stats[field]]);
      add(Gauge, "tenant_webhook_backlog", "Events waiting to be delivered.", each("backlog"));
      add(
        Gauge,
        "tenant_webhook_lag_seconds",
        "The age of the oldest event waiting.",
        each("lagSeconds"),
      );
      const ended = (deliveries ?? []).flatMap((stats) =>
        ENDS.map((result): Sample => [{ tenant: stats.tenant, result }, stats[result]]),
      );
      add(Counter, "tenant_webhooks_total", "Deliveries that have ended.", ended);
    }
    return registry.metrics();
  };
}

/** Counts commands and calls as they happen. The other metrics are read at each scrape. */
function countActivity({ gateway, calls, catalog }: Services): Registry {
  const registry = new Registry();
  const counter = (name: string, help: string, labelNames: string[]): Counter =>
    new Counter({ name: `callwire_${name}`, help, labelNames, registers: [registry] });
  const settled = counter(
    "commands_total",
    "Commands that have settled, by name and by result: ok or an error code.",
    ["command", "result"],
  );
  const latency = new Histogram({
    name: "callwire_command_duration_seconds",
    help: "The time from dispatch to outcome, ringing and audio included.",
    labelNames: ["command"],
    buckets: SECONDS,
    registers: [registry],
  });
  gateway.observe(({ command, outcome }) => {
    const name = nameOf(command);
    const labels = { command: catalog.has(name) || command instanceof OpenAudio ? name : "other" };
    const stop = latency.startTimer(labels);
    const count = (result: string): void => {
      stop();
      settled.inc({ ...labels, result });
    };
    outcome.then(
      () => count("ok"),
      (error: unknown) => count(error instanceof CallwireError ? error.code : "internal"),
    );
  });

  const begun = counter("calls_total", "Calls that have begun.", ["direction"]);
  for (const direction of ["inbound", "outbound"]) begun.inc({ direction }, 0);
  calls.onEvent((event) => {
    if (event.type === "call.initiated") begun.inc({ direction: event.direction });
  });
  return registry;
}

/** Counts calls by their state or their tenant, with a sample for each of `values`. */
function tally(
  label: "state" | "tenant",
  values: readonly string[],
  calls: Iterable<CallView>,
): Sample[] {
  const counts = new Map<string | null, number>();
  for (const call of calls) {
    const value = label === "state" ? call.state : call.owner;
    counts.set(value, (counts.get(value) ?? 0) + 1);
  }
  return values.map((value) => [{ [label]: value }, counts.get(value) ?? 0]);
}
