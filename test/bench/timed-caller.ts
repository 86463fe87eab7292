import { randomUUID } from "node:crypto";
import { createSocket } from "node:dgram";
import { once } from "node:events";

const RETRANSMIT_MS = 500;
const OFFER =
  "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n" +
  "m=audio PORT RTP/AVP 0\r\na=rtpmap:0 PCMU/8000\r\n";

export interface Attempt {
  readonly sentAt: number;
  /** The final status, and how long it took. Both are unset until it comes. */
  status?: number;
  ms?: number;
}

/** Calls the switch, times the final response to each INVITE, and hangs up at once if answered. */
export async function timedCaller(sipPort: number, to: string) {
  const [socket, media] = [createSocket("udp4"), createSocket("udp4")];
  await Promise.all([socket, media].map((each) => once(each.bind(0, "127.0.0.1"), "listening")));
  const local = `127.0.0.1:${socket.address().port}`;
  const target = `sip:${to}@127.0.0.1:${sipPort}`;
  const attempts = new Map<string, Attempt>();
  let closed = false;

  function send(method: string, id: string, { party = `<${target}>`, branch = id, body = "" }) {
    const lines = [
      `${method} ${target} SIP/2.0`,
      `Via: SIP/2.0/UDP ${local};branch=z9hG4bK${branch}`,
      "Max-Forwards: 70",
      `From: <sip:+15550101@${local}>;tag=${id}`,
      `To: ${party}`,
      `Call-ID: ${id}`,
      `CSeq: ${method === "BYE" ? 2 : 1} ${method}`,
      `Contact: <sip:+15550101@${local}>`,
      ...(body ? ["Content-Type: application/sdp"] : []),
      `Content-Length: ${body.length}`,
    ];
    socket.send(`${lines.join("\r\n")}\r\n\r\n${body}`, sipPort, "127.0.0.1");
  }

  socket.on("message", (bytes) => {
    const message = String(bytes);
    const header = (name: string) => new RegExp(`^${name}: (.*)\r`, "m").exec(message)?.[1];
    const [status, id, party] = [Number(message.slice(8, 11)), header("Call-ID"), header("To")];
    if (!(status >= 200) || header("CSeq") !== "1 INVITE") return;
    const attempt = attempts.get(id);
    attempt.status ??= status;
    attempt.ms ??= performance.now() - attempt.sentAt;
    send("ACK", id, { party, branch: status === 200 ? `${id}a` : id });
    if (status === 200) send("BYE", id, { party, branch: `${id}b` });
  });

  return {
    attempts: () => [...attempts.values()],
    call() {
      const [id, attempt]: [string, Attempt] = [randomUUID(), { sentAt: performance.now() }];
      attempts.set(id, attempt);
      // A switch that is overloaded loses datagrams.
      const invite = () => {
        if (closed || attempt.status !== undefined) return;
        send("INVITE", id, { body: OFFER.replace("PORT", String(media.address().port)) });
        setTimeout(invite, RETRANSMIT_MS).unref();
      };
      invite();
    },
    close() {
      closed = true;
      socket.close();
      media.close();
    },
  };
}
