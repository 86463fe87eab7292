export type { Clock } from "./clock.js";
export type { Heard } from "./media.js";
export type { Phone, PhoneState } from "./phone.js";
export type { SimulatorUser } from "./requests.js";
export { type RingInOptions, Simulator, type SimulatorOptions } from "./simulator.js";
