// Tenants' tokens. Only a token's hash is stored, so a copy of the database lets nobody in.
import type { Transaction } from "../engines/transaction.js";
import { MOST_TOKENS, type Addition, type TenantStore, type TenantToken } from "./records.js";
import { getTenant, lockTenant } from "./tenant-sql.js";

type TokenRow = Omit<TenantToken, "createdAt"> & { tenant: string; created_at: number };

function tokenOf({ id, name, role, created_at }: TokenRow): TenantToken {
  return { id, name, role, createdAt: created_at };
}

async function listTokens(tx: Transaction, tenant: string): Promise<TenantToken[]> {
  const select = "SELECT * FROM tenant_tokens WHERE tenant = ? ORDER BY created_at, id";
  return (await tx.all<TokenRow>(select, tenant)).map(tokenOf);
}

async function findToken(tx: Transaction, hash: string): ReturnType<TenantStore["findToken"]> {
  const [row] = await tx.all<TokenRow>("SELECT * FROM tenant_tokens WHERE hash = ?", hash);
  const tenant = row && (await getTenant(tx, row.tenant));
  return tenant && { token: tokenOf(row), tenant };
}

async function addToken(
  tx: Transaction,
  tenant: string,
  { id, name, role, createdAt }: TenantToken,
  hash: string,
): Promise<Addition> {
  if (!(await lockTenant(tx, tenant))) return "no-tenant";
  if ((await listTokens(tx, tenant)).length >= MOST_TOKENS) return "full";
  await tx.insert("tenant_tokens", [{ hash, id, tenant, name, role, created_at: createdAt }]);
  return "added";
}

async function removeToken(tx: Transaction, tenant: string, id: string): Promise<boolean> {
  const remove = "DELETE FROM tenant_tokens WHERE tenant = ? AND id = ? RETURNING 1";
  return (await tx.all(remove, tenant, id)).length > 0;
}

export const reads = { listTokens, findToken };
export const writes = { addToken, removeToken };
