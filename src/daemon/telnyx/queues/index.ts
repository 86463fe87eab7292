import type { MakeExtension } from "../extension.js";

export const queues: MakeExtension = () => ({});
