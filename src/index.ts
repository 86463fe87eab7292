export * from "../commands/index.js";
export type { AudioNetwork } from "./audio/network.js";
export type { TranscriberOptions } from "./audio/transcriber/openai-route.js";
export type { Clock } from "./clock.js";
export type { Dispatch, Middleware, SendOptions } from "./commander/dispatcher.js";
export type { StreamOptions } from "./commander/event-stream.js";
export type { RemoteOptions } from "./commander/remote/remote-dispatcher.js";
export type { OverloadLimits } from "./commander/socket/overload-detector.js";
export type { SocketOptions, SwitchStatus } from "./commander/socket/socket-dispatcher.js";
export { CallwireError, type ErrorCode } from "./errors.js";
export type { CallEvent, EventType, SwitchEvent } from "./events.js";
export { confine, fields, forbid, wire } from "./extending.js";
export type { CallFilter } from "./flow/call-filter.js";
export { connect, RemoteCommander, SocketCommander } from "./flow/commanders.js";
export type { Call, Commander, Flow, IncomingCall } from "./flow/interfaces.js";
export { type CallServer, type ListenOptions, listen } from "./flow/listen.js";
export type { SwitchOptions } from "./flow/switch-options.js";
export type { LiveCall } from "./freeswitch/live-calls.js";
export type { Logger } from "./log.js";
export {
  Authorizable,
  type Operator,
  type Principal,
  type Tenant,
  type Verdict,
} from "./protocol/authorizable.js";
export type {
  AudioEnd,
  AudioFrame,
  AudioOptions,
  AudioTrack,
  CallAudio,
  WriteResult,
} from "./protocol/call-audio.js";
export { Command, type RenderContext, type ResultOf } from "./protocol/command.js";
export { type CommandClass, defineCommand } from "./protocol/define-command.js";
export {
  defineProtocol,
  type Implementation,
  type Protocol,
  ProtocolError,
} from "./protocol/define-protocol.js";
export type { Line } from "./protocol/line.js";
export { Loggable } from "./protocol/loggable.js";
export { Runnable } from "./protocol/runnable.js";
export { Transcriber, type Utterance } from "./protocol/transcriber.js";
