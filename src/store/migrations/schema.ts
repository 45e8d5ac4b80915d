import { Problem } from "../../base/problem.js";

/** The parts of a table's definition that differ between the engines. */
export interface Dialect {
  /** Text that is compared byte by byte. */
  readonly text: string;
  /** A 64-bit integer. */
  readonly integer: string;
  readonly bytes: string;
  /** Table options for small rows, which are best stored in the order of their key. */
  readonly clustered: string;
  /** Like `clustered`, for a large table in which a few rows change all the time. */
  readonly churning: string;
}

/** An index holds this much of a name, since PostgreSQL refuses very long keys. */
export const INDEXED_LENGTH = 250;

/** The indexed form of a column that `trace` searches. */
export const folded = (column: string): string => `lower(substr(${column}, 1, ${INDEXED_LENGTH}))`;

const first = ({ text, integer, bytes, clustered, churning }: Dialect): string => `
  -- Written once, and kept as history.
  CREATE TABLE messages (
    id ${text} PRIMARY KEY,
    sender ${text} NOT NULL,
    ret ${text},
    envid ${text},
    submitter ${text} NOT NULL,
    report_on ${text},
    author ${text} NOT NULL,
    message_id ${text} NOT NULL,
    subject ${text} NOT NULL,
    stream ${text} NOT NULL,
    signatures ${text} NOT NULL,
    size ${integer} NOT NULL,
    eight_bit ${integer} NOT NULL,
    utf8_header ${integer} NOT NULL,
    accepted_at ${integer} NOT NULL,
    expires_at ${integer} NOT NULL
  ) ${clustered};
  CREATE INDEX messages_by_message_id ON messages (${folded("message_id")}, id);
  CREATE INDEX messages_by_author ON messages (${folded("author")}, id);
  CREATE INDEX messages_by_sender ON messages (${folded("sender")}, id) WHERE sender <> author;
  CREATE INDEX messages_by_report_on ON messages (report_on) WHERE report_on IS NOT NULL;

  -- due_at is set only while the state is 'queued'. Under a lease, it is when the lease runs out.
  CREATE TABLE recipients (
    queue_id ${text} NOT NULL,
    position ${integer} NOT NULL,
    address ${text} NOT NULL,
    notify ${text},
    orcpt ${text},
    destination ${text} NOT NULL,
    stream ${text} NOT NULL,
    state ${text} NOT NULL,
    due_at ${integer},
    lease ${text},
    attempts ${integer} NOT NULL,
    warned ${integer} NOT NULL,
    reason ${text} NOT NULL,
    changed_at ${integer} NOT NULL,
    PRIMARY KEY (queue_id, position)
  ) ${churning};
  CREATE INDEX recipients_due ON recipients (destination, stream, due_at, queue_id)
    WHERE state = 'queued';
  CREATE INDEX recipients_held ON recipients (changed_at) WHERE state = 'held';
  CREATE INDEX recipients_failed ON recipients (changed_at) WHERE state = 'failed';
  CREATE INDEX recipients_by_address ON recipients (${folded("address")}, queue_id);

  -- A row for each message that has a recipient queued, held or failed. A body that is large or
  -- shared is in chunks, and any other is here.
  CREATE TABLE contents (
    queue_id ${text} PRIMARY KEY,
    body_id ${text},
    body_size ${integer} NOT NULL,
    header ${bytes} NOT NULL,
    body ${bytes}
  );
  CREATE INDEX contents_by_body ON contents (body_id) WHERE body_id IS NOT NULL;

  -- staged_at is set until a message refers to the body.
  CREATE TABLE bodies (id ${text} PRIMARY KEY, staged_at ${integer}) ${clustered};
  CREATE INDEX bodies_staged ON bodies (staged_at) WHERE staged_at IS NOT NULL;
  CREATE TABLE chunks (
    body_id ${text} NOT NULL,
    start ${integer} NOT NULL,
    bytes ${bytes} NOT NULL,
    PRIMARY KEY (body_id, start)
  );

  CREATE TABLE events (
    queue_id ${text} NOT NULL,
    at ${integer} NOT NULL,
    serial ${integer} NOT NULL,
    position ${integer},
    kind ${text} NOT NULL,
    detail ${text} NOT NULL,
    peer ${text},
    PRIMARY KEY (queue_id, at, serial)
  ) ${clustered};

  CREATE TABLE state (
    key ${text} PRIMARY KEY,
    value ${text} NOT NULL,
    version ${integer} NOT NULL,
    expires_at ${integer}
  );
  CREATE INDEX state_expiry ON state (expires_at) WHERE expires_at IS NOT NULL;
`;

const feedback = ({ text, integer, clustered }: Dialect): string => `
  -- stream is empty where an entry holds for every stream.
  CREATE TABLE suppressions (
    address ${text} NOT NULL,
    stream ${text} NOT NULL,
    reason ${text} NOT NULL,
    detail ${text} NOT NULL,
    source ${text} NOT NULL,
    queue_id ${text},
    created_at ${integer} NOT NULL,
    expires_at ${integer},
    PRIMARY KEY (address, stream, reason)
  ) ${clustered};
  CREATE INDEX suppressions_expiry ON suppressions (expires_at) WHERE expires_at IS NOT NULL;

  -- queue_id, stream and address are those of our mail, where a report could be tied to some.
  CREATE TABLE reports (
    id ${text} PRIMARY KEY,
    received_at ${integer} NOT NULL,
    kind ${text} NOT NULL,
    source ${text} NOT NULL,
    author ${text} NOT NULL,
    subject ${text} NOT NULL,
    recipients ${text} NOT NULL,
    status ${text},
    queue_id ${text},
    stream ${text},
    address ${text},
    note ${text} NOT NULL
  );
  CREATE INDEX reports_by_time ON reports (received_at, id);

  CREATE TABLE webhooks (
    id ${text} PRIMARY KEY,
    endpoint ${text} NOT NULL,
    payload ${text} NOT NULL,
    created_at ${integer} NOT NULL,
    due_at ${integer} NOT NULL,
    attempts ${integer} NOT NULL
  );
  CREATE INDEX webhooks_due ON webhooks (endpoint, due_at, id);

  -- day counts from the Unix epoch, and writer stands for one process.
  CREATE TABLE counts (
    day ${integer} NOT NULL,
    stream ${text} NOT NULL,
    domain ${text} NOT NULL,
    writer ${text} NOT NULL,
    sent ${integer} NOT NULL,
    bounced ${integer} NOT NULL,
    complained ${integer} NOT NULL,
    unsubscribed ${integer} NOT NULL,
    suppressed ${integer} NOT NULL,
    PRIMARY KEY (day, stream, domain, writer)
  ) ${clustered};
`;

const checksumsAndRewrites = ({ integer }: Dialect): string => `
  -- The CRC-32 of the header and of the whole body. Mail from earlier versions has neither.
  ALTER TABLE contents ADD COLUMN header_crc ${integer};
  ALTER TABLE contents ADD COLUMN body_crc ${integer};

  -- Where a stream rewrote a recipient, an event's detail holds the address as it was submitted.
  CREATE INDEX events_by_submitted_address ON events (${folded("detail")}, queue_id)
    WHERE kind = 'rewritten';
`;

/**
 * A queue's version is the number of these migrations that it has had. Add to the end, and change
 * none that has been released. Give each table a primary key with no auto-increment, so that `queue
 * move` can copy its rows to another database.
 */
const MIGRATIONS = [first, feedback, checksumsAndRewrites];

export const SCHEMA_VERSION = MIGRATIONS.length;

export function noQueue(place: string): Problem {
  return new Problem(
    `There is no queue at ${place}. The relay makes it when it first starts; if it has, check ` +
      "--config and queue.url.",
  );
}

export function refuseNewer(version: number, queue: string): void {
  if (version <= SCHEMA_VERSION) return;
  throw new Problem(
    `${queue} was written by a newer Sealpost: its schema is version ${version}, and this one ` +
      `knows up to ${SCHEMA_VERSION}. It has not been changed. Upgrade Sealpost to use it.`,
  );
}

/** The script that brings a queue of some version up to date. */
export function migrationFrom(version: number, dialect: Dialect): string {
  return MIGRATIONS.slice(version)
    .map((migration) => migration(dialect))
    .join("\n");
}
