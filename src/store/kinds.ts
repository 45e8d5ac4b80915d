// The kinds of data that a relay may never use, whose SQL is therefore loaded on first use. The
// queue and shared state are always needed, and are listed in engines/operations.ts instead.
import type { Arguments, Transaction } from "./engines/transaction.js";
import type { KindSql, Records } from "./records.js";

interface Kind<Sql> {
  /** The sweep loads the kind only if one of these has a row. */
  readonly tables: readonly string[];
  /** A commit loads the kind only if a batch has one of these members. */
  readonly members: readonly (keyof Records)[];
  readonly load: () => Promise<Sql>;
}

function kind<Sql extends KindSql>(
  tables: string[],
  members: (keyof Records)[],
  load: () => Promise<{ sql: Sql }>,
): Kind<Sql> {
  let sql: Sql | undefined;
  return { tables, members, load: async () => (sql ??= (await load()).sql) };
}

/** A commit writes these in order, which keeps the order of locks the same. Add to the end. */
export const KINDS = {
  suppressions: kind(["suppressions"], ["suppressions"], () => import("./suppressions/sql.js")),
  outbox: kind(["webhooks"], ["webhooks"], () => import("./outbox/sql.js")),
  feedback: kind(["reports", "counts"], ["report", "counts"], () => import("./feedback/sql.js")),
  tenants: kind(["tenants"], ["tenantEvents"], () => import("./tenants/sql.js")),
  domains: kind(["domain_changes"], [], () => import("./domains/sql.js")),
  sending: kind(["tags"], [], () => import("./sending/sql.js")),
  dmarc: kind(["dmarc_reports", "dmarc_rows"], [], () => import("./dmarc/sql.js")),
  audit: kind(["audit"], [], () => import("./audit/sql.js")),
  refusals: kind(["refusals"], [], () => import("./refusals/sql.js")),
};

export type KindName = keyof typeof KINDS;
type SqlOf<Name extends KindName> = Awaited<ReturnType<(typeof KINDS)[Name]["load"]>>;

/** Calls one of a set of operations by its name, in a transaction. */
export type Caller<Operations extends KindSql["reads"]> = <Name extends keyof Operations & string>(
  name: Name,
  ...args: Arguments<Operations[Name]>
) => ReturnType<Operations[Name]>;

/** What a kind's view calls. A write resolves once it is on the disk. */
export interface KindAccess<Name extends KindName> {
  readonly read: Caller<SqlOf<Name>["reads"]>;
  readonly write: Caller<SqlOf<Name>["writes"]>;
}

export type Access = <Name extends KindName>(kind: Name) => KindAccess<Name>;

/** The engine's side of `KindAccess`. */
export const performIn =
  (group: "reads" | "writes") =>
  async (tx: Transaction, of: KindName, name: string, args: unknown[]): Promise<unknown> => {
    const sql: KindSql = await KINDS[of].load();
    const operation = sql[group][name];
    if (!operation) throw new Error(`The store has no operation ${of}.${name}`);
    return operation(tx, ...(args as never[]));
  };

const isGiven = (member: unknown): boolean =>
  Array.isArray(member) ? member.length > 0 : member !== undefined;

export async function commitKinds(tx: Transaction, batches: readonly Records[]): Promise<void> {
  for (const { members, load } of Object.values(KINDS)) {
    const used = batches.some((batch) => members.some((name) => isGiven(batch[name])));
    if (used) await ((await load()) as KindSql).commit?.(tx, batches);
  }
}

export async function expireKind(tx: Transaction, name: KindName): Promise<boolean> {
  const { tables, load } = KINDS[name];
  const anyRow = tables.map((table) => `EXISTS (SELECT 1 FROM ${table})`).join(" OR ");
  if ((await tx.all(`SELECT 1 WHERE ${anyRow}`)).length === 0) return false;
  await tx.lock([`expire ${name}`]);
  return ((await load()) as KindSql).expire?.(tx) ?? false;
}
