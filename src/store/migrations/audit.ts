import { folded, type Dialect } from "./dialect.js";

export const audit = ({ text, integer }: Dialect): string => `
  -- Who changed what. tenant is empty for the operator, and serial counts that tenant's entries.
  CREATE TABLE audit (
    id ${text} NOT NULL PRIMARY KEY,
    at ${integer} NOT NULL,
    tenant ${text} NOT NULL,
    serial ${integer} NOT NULL,
    actor ${text} NOT NULL,
    via ${text} NOT NULL,
    client ${text} NOT NULL,
    action ${text} NOT NULL,
    target ${text} NOT NULL,
    result ${text} NOT NULL
  );
  CREATE INDEX audit_by_tenant ON audit (tenant, serial);
  CREATE INDEX audit_expiry ON audit (at);

  -- Refused mail, with a row for each recipient. id is a digest of the facts, so a repeat finds its
  -- row. origin names the limit that the row counts against.
  CREATE TABLE refusals (
    id ${text} NOT NULL PRIMARY KEY,
    origin ${text} NOT NULL,
    client ${text} NOT NULL,
    login ${text},
    tenant ${text},
    sender ${text},
    recipient ${text},
    reason ${text} NOT NULL,
    reply ${text} NOT NULL,
    remedy ${text},
    at ${integer} NOT NULL,
    first_at ${integer} NOT NULL,
    times ${integer} NOT NULL,
    expires_at ${integer} NOT NULL
  );
  CREATE INDEX refusals_by_origin ON refusals (origin, at, id);
  CREATE INDEX refusals_by_sender ON refusals (${folded("sender")});
  CREATE INDEX refusals_by_recipient ON refusals (${folded("recipient")});
  CREATE INDEX refusals_by_client ON refusals (client);
  CREATE INDEX refusals_expiry ON refusals (expires_at);
`;
