import { type Broadcast, loggedBroadcast } from "../../../commander/event-stream.js";
import type { Logger } from "../../../log.js";
import type { Entry } from "../../core/store.js";

/** The journal's followers, kept by owner so that an entry costs nothing for other tenants'. */
export class JournalFollowers {
  readonly #logger: Logger;
  /** It has an entry for each owner that has a follower. Undefined stands for everyone. */
  readonly #byOwner = new Map<string | undefined, Broadcast<Entry>>();

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  subscribe(listener: (entry: Entry) => void, owner: string | undefined): () => void {
    const followers =
      this.#byOwner.get(owner) ?? loggedBroadcast<Entry>(this.#logger, "a follower of the journal");
    this.#byOwner.set(owner, followers);
    const unsubscribe = followers.subscribe(listener);
    return () => {
      unsubscribe();
      if (!this.#byOwner.get(owner)?.hasSubscribers) this.#byOwner.delete(owner);
    };
  }

  publish(entry: Entry): void {
    if (typeof entry.owner === "string") this.#byOwner.get(entry.owner)?.publish(entry);
    this.#byOwner.get(undefined)?.publish(entry);
  }
}
