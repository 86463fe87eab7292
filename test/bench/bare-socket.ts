import { once } from "node:events";
import { connect, type Socket } from "node:net";

/** The least that speaks to a switch: no checks, no timeouts, and `JSON.parse` for events. */
export class BareSocket {
  onEvent: (headers: Record<string, string>) => void = () => {};
  readonly #socket: Socket;
  readonly #awaiting: ((reply: string) => void)[] = [];
  #rest: Buffer = Buffer.alloc(0);

  static async open(url: URL) {
    const socket = connect({ host: url.hostname, port: Number(url.port), noDelay: true });
    await once(socket, "data");
    const bare = new BareSocket(socket);
    const reply = await bare.ask(`auth ${passwordOf(url)}`);
    if (!reply.includes("+OK")) throw new Error(`The switch at ${url.host} refused the password.`);
    return bare;
  }

  constructor(socket: Socket) {
    this.#socket = socket.on("data", (chunk) => this.#read(chunk));
  }

  ask(request: string) {
    if (!this.#socket.writableCorked) {
      this.#socket.cork();
      process.nextTick(() => this.#socket.uncork());
    }
    this.#socket.write(`${request}\n\n`);
    return new Promise<string>((resolve) => this.#awaiting.push(resolve));
  }

  wake() {
    this.#socket.write("\n");
  }

  close() {
    this.#socket.destroy();
  }

  #read(chunk: Buffer) {
    const bytes = this.#rest.length > 0 ? Buffer.concat([this.#rest, chunk]) : chunk;
    let at = 0;
    for (let gap = bytes.indexOf("\n\n"); gap !== -1; gap = bytes.indexOf("\n\n", at)) {
      const head = bytes.toString("latin1", at, gap);
      const end = gap + 2 + Number(/Content-Length: (\d+)/.exec(head)?.[1] ?? 0);
      if (end > bytes.length) break;
      const body = bytes.toString("utf8", gap + 2, end);
      if (head.includes("text/event-json")) this.onEvent(JSON.parse(body));
      else this.#awaiting.shift()?.(body || head);
      at = end;
    }
    this.#rest = bytes.subarray(at);
  }
}

export const passwordOf = (url: URL) => decodeURIComponent(url.password) || "ClueCon";
