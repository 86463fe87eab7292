import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";

const onPath = ["chromium", "chromium-browser", "google-chrome"].flatMap((name) =>
  (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, name)),
);
const executablePath =
  process.env.CALLWIRE_TEST_CHROMIUM || onPath.find((path) => existsSync(path));
const MISSING =
  "Chromium is not on the PATH. Install it, or set CALLWIRE_TEST_CHROMIUM to its executable.";

/** Whether to skip the browser tests. In CI they fail instead. */
export const skipBrowser = !executablePath && !process.env.CI;
if (skipBrowser) process.stderr.write(`Skipping the console's browser tests: ${MISSING}\n`);

/**
 * Starts Chromium for the suite. A test fails if its page throws, breaks the policy or asks another
 * origin.
 */
export function useChromium() {
  let browser: Browser;
  beforeAll(async () => {
    if (!executablePath) throw new Error(MISSING);
    browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
  });
  afterAll(() => browser?.close());

  return async (url: string, options = {}) => {
    const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ...options });
    page.setDefaultTimeout(20_000);
    const [origins, faults] = [new Set(), []];
    page.on("request", (request) => origins.add(new URL(request.url()).origin));
    page.on("pageerror", (error) => faults.push(error.message));
    page.on(
      "console",
      (message) => /Content.Security|Trusted/i.test(message.text()) && faults.push(message.text()),
    );
    page.on("dialog", (dialog) => {
      faults.push(`a dialog opened: ${dialog.message()}`);
      void dialog.dismiss();
    });
    onTestFinished(async () => {
      await page.context().close();
      expect(faults).toEqual([]);
      expect([...origins]).toEqual([new URL(url).origin]);
    });
    await page.goto(url);
    return page;
  };
}
