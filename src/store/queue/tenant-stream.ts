// A tenant's share of a stream has a name of its own, `STREAM@TENANT`. Its recipients are queued
// under that name, so the scheduler serves tenants in turn, as it does streams of equal priority.
// Feedback tokens hold the name too. No stream's or tenant's own name can have an @.

interface TenantStream {
  readonly stream: string;
  readonly tenant?: string | null;
}

export function qualifiedStream({ stream, tenant }: TenantStream): string {
  return tenant ? `${stream}@${tenant}` : stream;
}

export function parseQualifiedStream(name: string): { stream: string; tenant?: string } {
  const [stream = "", tenant] = name.split("@");
  return tenant === undefined ? { stream } : { stream, tenant };
}
