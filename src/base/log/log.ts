export type LogFields = Readonly<Record<string, unknown>>;

/**
 * Where the relay reports; a pino logger fits. The message is a fixed phrase, and whatever came
 * from a client or a server goes in the fields, where it is escaped. Never a key, password or body.
 */
export interface Log {
  debug(fields: LogFields, message: string): void;
  info(fields: LogFields, message: string): void;
  warn(fields: LogFields, message: string): void;
  error(fields: LogFields, message: string): void;
}

const discard = (): void => {};

export const silentLog: Log = { debug: discard, info: discard, warn: discard, error: discard };
