import type { Stage } from "./stage.js";

export interface Verdict {
  readonly measure: string;
  readonly value: number;
  readonly target: readonly ["at most" | "at least" | "under", number];
}

/** One figure per round, by what was measured. */
export type Series = Map<string, number[]>;

/** One line of the targets. To add one, write a file in rows/ and list it in main.ts. */
export interface Row {
  readonly name: string;
  readonly title: string;
  readonly needsSwitch?: boolean;
  readonly needsSipp?: boolean;
  /** How long it may take to set itself up, beyond what every row gets. */
  readonly setUpMs?: number;
  run(stage: Stage, rounds: number): Promise<{ series: Series; verdicts: Verdict[] }>;
}

export function median(values: readonly number[] = []) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * Measures each entrant once a round. The order rotates, so that none always follows the same
 * other.
 */
export async function inTurns<T extends { name: string }>(
  entrants: readonly T[],
  rounds: number,
  measure: (entrant: T) => Promise<number>,
) {
  const series: Series = new Map(entrants.map(({ name }) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (let place = 0; place < entrants.length; place++) {
      const entrant = entrants[(round + place) % entrants.length];
      series.get(entrant.name).push(await measure(entrant));
    }
  }
  return series;
}

/** Runs `count` jobs, `width` at a time. */
export async function inFlight(
  width: number,
  count: number,
  job: (index: number) => Promise<unknown>,
) {
  let next = 0;
  const work = async () => {
    while (next < count) await job(next++);
  };
  await Promise.all(Array.from({ length: width }, work));
}

/** In milliseconds. */
export async function timed(work: () => unknown) {
  const started = performance.now();
  await work();
  return performance.now() - started;
}

export function isMet({ value, target: [relation, limit] }: Verdict) {
  return { "at most": value <= limit, "at least": value >= limit, under: value < limit }[relation];
}

const figure = (value: number) =>
  value.toLocaleString(
    "en",
    Math.abs(value) < 1000 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 },
  );

export function formatSeries(series: Series) {
  return [...series].map(([name, values]) => {
    const spread =
      values.length > 1
        ? `  (${figure(Math.min(...values))} to ${figure(Math.max(...values))})`
        : "";
    return `  ${name.padEnd(44)}${figure(median(values)).padStart(9)}${spread}`;
  });
}

export function formatVerdict(verdict: Verdict) {
  const { measure, value, target } = verdict;
  const outcome = isMet(verdict) ? "met" : "MISSED";
  return `  => ${measure}: ${figure(value)}; target ${target.join(" ")}: ${outcome}`;
}
