import { folded, type Dialect } from "./dialect.js";

export const queue = ({ text, integer, bytes, clustered, churning }: Dialect): string => `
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
