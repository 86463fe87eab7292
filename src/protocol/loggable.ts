import { defineProtocol } from "./define-protocol.js";

/**
 * The fields of a command that may be logged. With no implementation there are none, and the log has only the
 * command's name and call id. Derive it with `Loggable.derive(MyCommand, { only: ["room"] })`.
 */
export const Loggable = defineProtocol<{ fields(): { [field: string]: unknown } }, { only: readonly string[] }>(
  "Loggable",
  {
    functions: { fields: true },
    fallback: { fields: () => ({}) },
    derive: ({ only }) => ({
      fields: (command) => Object.fromEntries(Object.entries(command).filter(([field]) => only.includes(field))),
    }),
  },
);
