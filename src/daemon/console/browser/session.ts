/** What a tab remembers across a reload. */
type Key = "token" | "phone";

const PREFIX = "callwire.v1.";

/** A browser may refuse storage altogether. The console then works until the page is reloaded. */
function withStorage<T>(use: (storage: Storage) => T): T | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

export function recall(key: Key): string | undefined {
  return withStorage((storage) => storage.getItem(PREFIX + key)) ?? undefined;
}

export function remember(key: Key, value: string): void {
  withStorage((storage) => storage.setItem(PREFIX + key, value));
}

export function forget(key: Key): void {
  withStorage((storage) => storage.removeItem(PREFIX + key));
}

/** The token in a `#token=` link, which is taken out of the address bar and the tab's history. */
export function takeLinkedToken(): string | undefined {
  // In a query string a plus is a space, but a token has no spaces and may have a plus.
  const token = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
  if (token !== null) history.replaceState(null, "", location.pathname + location.search);
  return token || undefined;
}
