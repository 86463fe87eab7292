import { sha256 } from "../../digest.js";
import type { Bucket, Store } from "../core/store.js";

interface Stored {
  readonly version: 1;
  /** The URL is stored as a hash, because it may hold a password. */
  readonly endpoint: string;
  readonly disabledAt: string;
}

/**
 * Records that a tenant's webhook answered 410. It is stored, so it outlasts a restart and holds on
 * every daemon.
 */
export class DisabledMark {
  readonly url: string;
  readonly #bucket: Bucket<Stored>;
  readonly #tenant: string;
  readonly #endpoint: string;
  /** A mark that the store has yet to take. It is in force meanwhile. */
  #unsaved: Stored | undefined;

  constructor(store: Store, tenant: string, url: string) {
    this.#bucket = store.bucket("disabled-webhooks");
    this.url = url;
    this.#tenant = tenant;
    this.#endpoint = sha256(url);
  }

  /** Gives the time at which this URL was disabled, or undefined if it is enabled. */
  async since(): Promise<string | undefined> {
    const mark = this.#unsaved ?? (await this.#bucket.get(this.#tenant));
    await this.#save();
    return mark?.endpoint === this.#endpoint ? mark.disabledAt : undefined;
  }

  /**
   * Disables the URL. It never rejects: if the store cannot write, the next `since` tries again.
   */
  set(): Promise<void> {
    this.#unsaved = { version: 1, endpoint: this.#endpoint, disabledAt: new Date().toISOString() };
    return this.#save();
  }

  clear(): Promise<void> {
    this.#unsaved = undefined;
    return this.#bucket.delete(this.#tenant);
  }

  async #save(): Promise<void> {
    const mark = this.#unsaved;
    if (mark === undefined) return;
    try {
      await this.#bucket.put(this.#tenant, mark);
      if (this.#unsaved === mark) this.#unsaved = undefined;
    } catch {
      // The store has logged why it cannot write.
    }
  }
}
