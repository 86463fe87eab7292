import { setTimeout as sleep } from "node:timers/promises";
import type { Middleware } from "../../../commander/dispatcher.js";
import { Turns } from "../../../commander/turns.js";
import { parseSwitchUrl } from "../../../esl/address.js";
import { DEFAULT_NATS_BYTES } from "../../config/files.js";
import type { Config } from "../../config/schema.js";
import { Tenants } from "../../config/tenants.js";
import type { CallListener } from "../../core/calls/directory.js";
import { CommandRates } from "../../core/command-rates.js";
import type { SwitchReport } from "../../core/daemon-commander.js";
import type { Backend, BackendOptions, Switches } from "../backend.js";
import { switchUrlsOf } from "../connect-switches.js";
import { ClusterCalls } from "./cluster-calls.js";
import { Forwarder } from "./forwarder.js";
import { HANDOVER_VERSION, Handovers } from "./handovers.js";
import { HolderClient } from "./holder-client.js";
import { type DaemonStatus, keepLivenessLease } from "./liveness.js";
import { Locator } from "./locator.js";
import { leaseKeyOf, NATS_DOWN } from "./messages.js";
import { connectNats } from "./nats/connect.js";
import { NatsFiles } from "./nats/files.js";
import { openLeases } from "./nats/leases.js";
import { openNatsStore } from "./nats/store.js";
import { REBALANCE_MS, rebalance } from "./rebalance.js";
import { shareDrains } from "./shared-drains.js";
import { shareRates } from "./shared-rates.js";
import { SwitchElector } from "./switch-elector.js";
import { openUsageBucket } from "./usage-bucket.js";

/** How long closing waits for the commands that are with other daemons. */
const CLOSE_GRACE_MS = 2000;

/**
 * A daemon of a cluster: it keeps things in NATS, holds the switches whose leases it gets, and
 * forwards the rest.
 */
export async function joinCluster(
  settings: NonNullable<Config["nats"]>,
  options: BackendOptions,
): Promise<Backend> {
  const { config, logger, onClose } = options;
  const nats = await connectNats(settings, logger);
  onClose(() => nats.close());
  const leases = await openLeases(nats, logger);
  onClose(() => leases.close());
  const store = await openNatsStore({ nats, leases, logger, ...options.retention });
  onClose(() => store.close());
  let serving = false;
  const status = (): DaemonStatus =>
    serving
      ? { handover: HANDOVER_VERSION, switches: labels, held: [...elector.held.keys()] }
      : null;
  const holders = await keepLivenessLease(leases, status);
  onClose(() => holders.close());

  const urls = switchUrlsOf(config);
  const labels = urls.map((url) => parseSwitchUrl(url).label);
  const usageBucket = await openUsageBucket(
    nats,
    (label) => labels.includes(label) || !!leases.holder(leaseKeyOf(label)),
  );
  const tenants: Tenants = new Tenants(
    options.tenants,
    (uuid) => calls.find(uuid),
    () => calls.held(),
  );
  const rates = new CommandRates(tenants);
  onClose(shareRates(nats, rates));
  const middleware: Middleware[] = [];
  const links: HolderClient[] = labels.map(
    (label) => new HolderClient(label, nats, leases, () => elector.held.get(label)),
  );
  const handovers = new Handovers({ ...options, nats, leases, links, self: holders.self });
  onClose(() => handovers.close());
  const onEvent: CallListener = (event, call) => calls.announce(event, call);
  const heldOptions = { ...options, nats, store, tenants, usageBucket, middleware, onEvent };
  const elector: SwitchElector = new SwitchElector(leases, heldOptions, handovers);
  const closeClients = (): void => {
    for (const client of links) client.close();
  };
  onClose(closeClients);
  const heldSwitches = () => [...elector.held.values()].filter((held) => held.isValid());
  const locator = new Locator(links);
  store.journal.onRead = (entry) => locator.learn(entry);
  const cluster = { nats, store, logger, links, locator, turns: new Turns(), heldSwitches };
  const calls: ClusterCalls = new ClusterCalls(cluster);
  const drains = await shareDrains(nats, store, links);
  onClose(() => drains.close());

  function describe(client: HolderClient): SwitchReport {
    const {
      up = false,
      load = 0,
      warnings,
      reason = nats.up ? "No daemon holds it." : NATS_DOWN,
    } = client.status ?? {};
    return {
      switch: client.label,
      up,
      ...(!up && { reason }),
      ...(warnings && { warnings }),
      calls: load,
      draining: client.draining,
    };
  }

  async function leave(): Promise<void> {
    const deadline = performance.now() + CLOSE_GRACE_MS;
    serving = false;
    handovers.retire();
    await elector.close();
    while (links.some((client) => client.unsettled > 0) && performance.now() < deadline)
      await sleep(10);
    closeClients();
  }

  async function connect(first?: Middleware): Promise<Switches> {
    if (first) middleware.push(first);
    let leaving: Promise<void> | undefined;
    const close = (): Promise<void> => (leaving ??= leave());
    onClose(close);
    await elector.start(urls);
    await Promise.all(links.map((client) => client.refresh()));
    serving = true;
    const settleMs = settings.rebalanceMs ?? REBALANCE_MS;
    const { held } = elector;
    if (settleMs > 0)
      onClose(rebalance({ leases, handovers, held, logger, settleMs, self: holders.self }));
    const forwarder = new Forwarder(cluster);
    return {
      sender: forwarder,
      switches: () => links.map(describe),
      drain: drains.drain,
      pending: () => forwarder.pending,
      fault: () => (nats.up ? undefined : NATS_DOWN),
      use(added) {
        middleware.push(added);
        for (const heldSwitch of elector.held.values()) heldSwitch.use(added);
      },
      close,
    };
  }

  const switchOf = (uuid: string): string | undefined =>
    labels.find((label) => elector.held.get(label)?.calls.find(uuid));

  return {
    store,
    files: new NatsFiles(nats, config.files?.natsBytes ?? DEFAULT_NATS_BYTES),
    switchOf,
    tenants,
    calls,
    rates,
    holders,
    connect,
  };
}
