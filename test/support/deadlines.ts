const MOST_TRIES = 10;

/**
 * Gives the outcome of a command whose short deadline passed while it ran. On a busy machine the
 * deadline can pass before the command is sent. That is `unavailable`, and safe to try again.
 */
export async function onceSent<T>(send: () => Promise<T>, codeOf: (outcome: T) => string) {
  for (let tries = 1; ; tries++) {
    const outcome = await send();
    if (codeOf(outcome) !== "unavailable" || tries === MOST_TRIES) return outcome;
  }
}
