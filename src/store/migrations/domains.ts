import type { Dialect } from "./dialect.js";

export const domains = ({ text, integer, clustered }: Dialect): string => `
  -- A row is one claim to a name. tenant is empty for the operator's. details is JSON, and holds
  -- the encrypted keys. secrets lists the ids of the secrets that they are encrypted under.
  CREATE TABLE domains (
    id ${text} PRIMARY KEY,
    name ${text} NOT NULL,
    tenant ${text} NOT NULL,
    status ${text} NOT NULL,
    revision ${integer} NOT NULL,
    check_at ${integer},
    flagged ${integer} NOT NULL,
    secrets ${text} NOT NULL,
    details ${text} NOT NULL
  );
  CREATE UNIQUE INDEX domains_by_name ON domains (name, tenant) WHERE status <> 'deleted';
  CREATE UNIQUE INDEX domains_verified ON domains (name) WHERE status = 'verified';
  CREATE INDEX domains_by_tenant ON domains (tenant, name) WHERE status <> 'deleted';
  CREATE INDEX domains_flagged ON domains (name, tenant) WHERE flagged = 1;
  CREATE INDEX domains_due ON domains (check_at) WHERE check_at IS NOT NULL;
  CREATE INDEX domains_by_secret ON domains (secrets);

  CREATE TABLE domain_changes (
    position ${integer} PRIMARY KEY,
    name ${text} NOT NULL,
    changed_at ${integer} NOT NULL
  ) ${clustered};
`;
