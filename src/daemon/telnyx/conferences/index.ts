import type { MakeExtension } from "../extension.js";

export const conferences: MakeExtension = () => ({});
