import { Problem } from "../../base/problem.js";

/** A request that is well formed, and cannot be met. The API answers 404 or 409. */
export class TenantProblem extends Problem {
  readonly reason: "not-found" | "conflict";

  constructor(reason: TenantProblem["reason"], message: string) {
    super(message);
    this.reason = reason;
  }
}

export function noTenant(name: string): TenantProblem {
  return new TenantProblem("not-found", `There is no tenant ${JSON.stringify(name.slice(0, 80))}.`);
}
