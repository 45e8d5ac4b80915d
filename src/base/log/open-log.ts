import { closeSync, mkdirSync, openSync } from "node:fs";
import { basename, dirname } from "node:path";
import type { Writable } from "node:stream";
import { pino } from "pino";
import { systemClock } from "../clock.js";
import { causeOf, Problem } from "../problem.js";
import { BoundedSink, type Sink } from "./bounded-sink.js";
import type { Log } from "./log.js";
import { printableJson } from "./printable.js";
import { readableLine } from "./readable-line.js";

interface LogOptions {
  readonly level: "debug" | "info" | "warn" | "error";
  /** `auto` is text on a terminal, and JSON elsewhere. */
  readonly format: "auto" | "text" | "json";
  /** Absent for standard error. */
  readonly file?: string;
  /** The size at which the file is renamed to FILE.1, and how many such files are kept. */
  readonly rotateAt: number;
  readonly keep: number;
}

interface OpenLog extends Log {
  /** Resolves to true once every line is written, or to false after a few seconds if it is blocked. */
  close(): Promise<boolean>;
}

/** An error line can be recognised by its start, because pino writes the level first. */
const ERROR_LINE = '{"level":"error"';

export async function openLog(options: LogOptions): Promise<OpenLog> {
  const sink =
    options.file === undefined ? standardError() : await rotatingFile(options.file, options);
  const onTerminal = options.file === undefined && process.stderr.isTTY;
  const readable = options.format === "text" || (options.format === "auto" && onTerminal);
  const colour = onTerminal && !process.env.NO_COLOR;
  const bounded = new BoundedSink(sink, systemClock, (lines) =>
    logger.error({ lines }, "log lines were dropped, because the log was not being read"),
  );
  const write = (json: string): void => {
    const line = readable ? readableLine(json, colour) : printableJson(json);
    bounded.write(line, json.startsWith(ERROR_LINE));
  };
  const logger: Log = pino(
    {
      level: options.level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write },
  );
  return Object.assign(logger, { close: () => bounded.close() });
}

function standardError(): Sink {
  // Write errors are ignored, so that mail keeps flowing if the log's reader has gone.
  process.stderr.on("error", () => {});
  // Lines from one turn of the event loop share one write, since the write is most of their cost.
  let unwritten = "";
  const flush = (): void => {
    if (unwritten !== "") process.stderr.write(Buffer.from(unwritten));
    unwritten = "";
  };
  process.on("exit", flush);
  return {
    write(line) {
      if (unwritten === "") setImmediate(flush);
      unwritten += line;
    },
    backlog: () => unwritten.length + process.stderr.writableLength,
    close() {
      flush();
      // Writes finish in order, so this one's callback comes after all the others.
      return new Promise((resolve) => process.stderr.write("", () => resolve()));
    },
  };
}

const REOPEN_AFTER = 5000;
const NOTICE_BACKLOG = 2 ** 20;

/** If the file cannot be written, as on a full disk, lines go to standard error until it can. */
async function rotatingFile(file: string, { rotateAt, keep }: LogOptions): Promise<Sink> {
  try {
    mkdirSync(dirname(file), { recursive: true });
    closeSync(openSync(file, "a", 0o640));
  } catch (error) {
    throw new Problem(`Cannot write the log ${file}: ${causeOf(error)}. Check log.file.`);
  }
  const { createStream } = await import("rotating-file-stream");
  const fallback = standardError();
  let failedAt: number | undefined;
  const open = (): Writable => {
    failedAt = undefined;
    const policy = {
      path: dirname(file),
      size: `${rotateAt}B`,
      rotate: keep,
      mode: 0o640,
    } as const;
    return createStream(basename(file), policy).on("error", (error) => {
      failedAt = performance.now();
      // The notice is skipped if standard error is blocked too, so that notices do not pile up.
      if (fallback.backlog() < NOTICE_BACKLOG) {
        fallback.write(`Cannot write the log ${file}: ${causeOf(error)}.\n`);
      }
    });
  };
  let stream = open();
  return {
    write(line) {
      if (failedAt !== undefined && performance.now() - failedAt > REOPEN_AFTER) stream = open();
      (failedAt === undefined ? stream : fallback).write(line);
    },
    backlog: () => (failedAt === undefined ? stream.writableLength : fallback.backlog()),
    async close() {
      await new Promise((resolve) => stream.end(resolve));
      await fallback.close();
    },
  };
}
