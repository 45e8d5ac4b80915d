import type { Dialect } from "./dialect.js";

export const dmarc = ({ text, integer, clustered }: Dialect): string => `
  -- One row for each DMARC, failure or TLS report, whatever became of it. sender is the domain
  -- whose mail passed DMARC. It is empty where the operator supplied the report, or none passed.
  CREATE TABLE dmarc_reports (
    id ${text} NOT NULL,
    sender ${text} NOT NULL,
    standing ${text} NOT NULL,
    kind ${text} NOT NULL,
    domain ${text} NOT NULL,
    reporter ${text} NOT NULL,
    report_id ${text} NOT NULL,
    begins_at ${integer} NOT NULL,
    ends_at ${integer} NOT NULL,
    policy ${text} NOT NULL,
    messages ${integer} NOT NULL,
    passing ${integer} NOT NULL,
    source ${text} NOT NULL,
    note ${text} NOT NULL,
    received_at ${integer} NOT NULL,
    expires_at ${integer} NOT NULL,
    PRIMARY KEY (id, sender)
  );
  CREATE INDEX dmarc_reports_by_domain ON dmarc_reports (domain, standing, kind, begins_at);
  CREATE INDEX dmarc_reports_by_time ON dmarc_reports (standing, received_at);
  CREATE INDEX dmarc_reports_expiry ON dmarc_reports (expires_at);

  -- The rows of trusted aggregate reports, rolled up by day. day counts from the Unix epoch, facts
  -- is the JSON that the rolled-up rows have in common, and id is its digest.
  CREATE TABLE dmarc_rows (
    domain ${text} NOT NULL,
    day ${integer} NOT NULL,
    id ${text} NOT NULL,
    facts ${text} NOT NULL,
    priority ${integer} NOT NULL,
    addresses ${text} NOT NULL,
    messages ${integer} NOT NULL,
    passing ${integer} NOT NULL,
    PRIMARY KEY (domain, day, id)
  ) ${clustered};
  CREATE INDEX dmarc_rows_expiry ON dmarc_rows (day);

  CREATE TABLE dmarc_marks (
    domain ${text} NOT NULL,
    source ${text} NOT NULL,
    mark ${text} NOT NULL,
    PRIMARY KEY (domain, source)
  ) ${clustered};
`;
