export type LogFields = Readonly<Record<string, unknown>>;

/**
 * The relay's log. A pino logger fits this interface. The message is a fixed phrase, and any text
 * from a client or a server goes in the fields, where it is escaped. Never log a key, a password or
 * a body.
 */
export interface Log {
  debug(fields: LogFields, message: string): void;
  info(fields: LogFields, message: string): void;
  warn(fields: LogFields, message: string): void;
  error(fields: LogFields, message: string): void;
}

const discard = (): void => {};

export const silentLog: Log = { debug: discard, info: discard, warn: discard, error: discard };
