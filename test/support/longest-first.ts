import { BaseSequencer, type TestSpecification } from "vitest/node";

/** The files that take longest, most of them because they wait for a lease or a countdown. */
const LONGEST = [
  "phone/every-state",
  "phone/survivor",
  "daemon/core/accepted/outcomes",
  "daemon/backend/cluster/failures",
  "package",
  "phone/daemon-audio",
  "phone/speech",
  "phone/sensitive",
  "phone/listening",
  "phone/recording",
  "phone/keys",
  "phone/hangup-in-every-state",
  "examples/recipes",
  "daemon/console/browser",
  "flow/existing",
  "commands/hangup-at-any-point",
  "release/surfaces",
  "daemon/backend/cluster/nats/leases",
  "daemon/backend/standalone/two-daemons",
];

/**
 * Starts the long files first, so that none is left running alone at the end. Vitest orders by the
 * times of its last run, but a fresh checkout has had none.
 */
export class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]) {
    const rank = ({ moduleId }: TestSpecification) => {
      const index = LONGEST.findIndex((name) => moduleId.endsWith(`/test/${name}.test.ts`));
      return index < 0 ? LONGEST.length : index;
    };
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}
