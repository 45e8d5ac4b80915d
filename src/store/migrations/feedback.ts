import type { Dialect } from "./dialect.js";

export const feedback = ({ text, integer, clustered }: Dialect): string => `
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
