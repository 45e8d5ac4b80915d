import type { Access } from "../kinds.js";
import type { DomainStore } from "./records.js";

export function openDomainStore(access: Access): DomainStore {
  const { read, write } = access("domains");
  return {
    get: (name, tenant) => read("getClaim", name, tenant),
    byId: (id) => read("claimById", id),
    claimsTo: (names) => read("claimsTo", names),
    async list(filter, { limit, after = "" }) {
      const [name = "", tenant = ""] = after.split("/");
      const found = await read("listClaims", filter, [name, tenant], limit + 1);
      const entries = found.slice(0, limit);
      const last = found.length > limit ? entries.at(-1) : undefined;
      return { entries, next: last && `${last.name}/${last.tenant}` };
    },
    count: (tenant) => read("countClaims", tenant),
    save: (change) => write("saveClaims", change),
    changesSince: (position) => read("changesSince", position),
    // Read first, so that an idle relay writes nothing.
    leaseDue: async (limit, leaseTime) =>
      (await read("isAnyDue")) ? write("leaseDue", limit, leaseTime) : [],
    countBySecret: () => read("countBySecret"),
    notUnderSecret: (secretId, afterId, limit) => read("notUnderSecret", secretId, afterId, limit),
  };
}
