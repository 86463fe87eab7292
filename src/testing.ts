export { FakeCommander } from "./flow/fake-commander.js";
export * from "./simulator/index.js";
