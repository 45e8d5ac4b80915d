import type { z } from "zod";
import { count, duration, integer, section, size } from "./values.js";

const room = size.refine((bytes) => bytes > 0, "must be more than 0");

export const limitsSchema = section({
  /** In bytes as received. Exchange sends up to 35 MB by default. */
  messageSize: room.prefault("50MiB"),
  headerSize: room.prefault("1MiB"),
  headerFields: count.default(5000),
  mimeDepth: integer(1, 1000).default(100),
  mimeParts: count.default(10_000),
  receivedHeaders: count.default(50),
  /** The most recipients of one message. */
  recipients: count.default(1000),
  /** Applies to each user or network that sets no rate of its own. If absent, there is no limit. */
  recipientsPerHour: count.optional(),
  freeDisk: size.prefault("256MiB"),
  connections: count.default(1000),
  connectionsPerAddress: count.default(200),
  /** The most failed logins on one connection. */
  failedLogins: count.default(3),
  idleTimeout: duration.prefault("300s"),
  /** The time allowed for receiving the whole of one message's content. */
  dataTimeout: duration.prefault("1h"),
}).prefault({});

export type Limits = z.output<typeof limitsSchema>;
