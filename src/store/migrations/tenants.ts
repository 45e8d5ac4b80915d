import type { Dialect } from "./dialect.js";

export const tenants = ({ text, integer, clustered }: Dialect): string => `
  -- streams and pools are JSON lists. reconcile_at is set while the tenant's queued mail may not yet
  -- agree with its suspension. A deleted tenant keeps its name until its history has expired.
  CREATE TABLE tenants (
    name ${text} PRIMARY KEY,
    streams ${text} NOT NULL,
    pools ${text} NOT NULL,
    per_hour ${integer},
    per_day ${integer},
    created_at ${integer} NOT NULL,
    suspended_at ${integer},
    suspended_by ${text},
    suspended_for ${text},
    resumed_at ${integer} NOT NULL,
    reconcile_at ${integer},
    deleted_at ${integer}
  ) ${clustered};
  CREATE INDEX tenants_to_reconcile ON tenants (reconcile_at) WHERE reconcile_at IS NOT NULL;
  CREATE INDEX tenants_deleted ON tenants (deleted_at) WHERE deleted_at IS NOT NULL;

  -- hash is the SHA-256 of the token, which is not stored.
  CREATE TABLE tenant_tokens (
    hash ${text} PRIMARY KEY,
    id ${text} NOT NULL,
    tenant ${text} NOT NULL,
    name ${text} NOT NULL,
    role ${text} NOT NULL,
    created_at ${integer} NOT NULL
  ) ${clustered};
  CREATE INDEX tenant_tokens_by_tenant ON tenant_tokens (tenant, id);

  -- secret is encrypted under directory.secret.
  CREATE TABLE tenant_webhooks (
    id ${text} PRIMARY KEY,
    tenant ${text} NOT NULL,
    url ${text} NOT NULL,
    events ${text} NOT NULL,
    format ${text} NOT NULL DEFAULT 'sealpost',
    secret ${text} NOT NULL,
    created_at ${integer} NOT NULL
  );
  CREATE INDEX tenant_webhooks_by_tenant ON tenant_webhooks (tenant, id);

  -- resumed_at is the tenant's, so that what led to one suspension cannot lead to another.
  CREATE TABLE tenant_counts (
    day ${integer} NOT NULL,
    tenant ${text} NOT NULL,
    resumed_at ${integer} NOT NULL,
    writer ${text} NOT NULL,
    sent ${integer} NOT NULL,
    bounced ${integer} NOT NULL,
    complained ${integer} NOT NULL,
    unsubscribed ${integer} NOT NULL,
    suppressed ${integer} NOT NULL,
    PRIMARY KEY (day, tenant, resumed_at, writer)
  ) ${clustered};

  ALTER TABLE messages ADD COLUMN tenant ${text};
  CREATE INDEX messages_by_tenant ON messages (tenant, id) WHERE tenant IS NOT NULL;

  -- The suppression list is rebuilt, because its key gains the tenant. That is empty for the
  -- operator's own list.
  CREATE TABLE suppressions_by_tenant (
    tenant ${text} NOT NULL DEFAULT '',
    address ${text} NOT NULL,
    stream ${text} NOT NULL,
    reason ${text} NOT NULL,
    detail ${text} NOT NULL,
    source ${text} NOT NULL,
    queue_id ${text},
    created_at ${integer} NOT NULL,
    expires_at ${integer},
    PRIMARY KEY (tenant, address, stream, reason)
  ) ${clustered};
  INSERT INTO suppressions_by_tenant
    SELECT '', address, stream, reason, detail, source, queue_id, created_at, expires_at
    FROM suppressions;
  DROP TABLE suppressions;
  ALTER TABLE suppressions_by_tenant RENAME TO suppressions;
  CREATE INDEX suppressions_expiry ON suppressions (expires_at) WHERE expires_at IS NOT NULL;
`;
