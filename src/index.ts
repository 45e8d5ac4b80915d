// The library's public surface. Whatever is exported here keeps working in every later release.
export type { Report as VerifyReport, SignatureReport } from "./check/why-broke/explain.js";
export type { Clock } from "./base/clock.js";
export type { SettingsInput as Settings } from "./config/schema.js";
export type { Resolver } from "./dns/resolver.js";
export type { KeyKind } from "./keys/generate.js";
export { generateKey, type GeneratedKey } from "./library/keys.js";
export { startRelay, type Relay, type RelayOptions } from "./library/relay.js";
export { sign, signStream, type SigningKey, type SignOptions } from "./library/sign.js";
export { verify, type VerifyOptions } from "./library/verify.js";
export type { Log } from "./base/log/log.js";
export type { MessageSource } from "./message/body.js";
export { Problem } from "./base/problem.js";
