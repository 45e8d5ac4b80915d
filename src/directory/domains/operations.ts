// What can be done with stored domains, shared by the API, the console and the command. A method
// rejects with a `DomainProblem` if it refuses; any other rejection means that the store failed.
import { randomUUID } from "node:crypto";
import { Problem } from "../../base/problem.js";
import { counted } from "../../base/wording.js";
import { delegatedSelectors } from "../../keys/delegation.js";
import { publisherFor } from "../../keys/rotation/publish.js";
import { canonicalDomain } from "../../message/domain.js";
import type { ClaimFilter, DomainClaim } from "../../store/domains/records.js";
import type { Listing, PageRequest } from "../../store/paging.js";
import { checkClaim, nextCheck, openRound } from "./check.js";
import { encryptKey, mainKey, openKey, randomSelector } from "./claim-keys.js";
import { DomainProblem, type DomainsContext } from "./context.js";
import { describeClaim, recordsToPublish, type StoredDomain } from "./describe.js";
import { adminNeeded, claimableName, needsAdmin } from "./names.js";
import { offered, retired, withNewKey } from "./rotation.js";
import { save } from "./save.js";
import { reencryptAll, secretUse, type SecretUse } from "./secret.js";

/** Whose claim is meant, and whether an admin is asking. */
export interface Asker {
  /** Absent for the operator's own domains. */
  readonly tenant?: string;
  readonly isAdmin: boolean;
}

export interface NewDomain {
  readonly domain: string;
  /** By default `cname` if `directory.delegate` is set, and otherwise `txt`. */
  readonly dkim?: "txt" | "cname";
  /** The return path's first label. By default `bounces` if `directory.returnPath` is set. */
  readonly returnPath?: string | boolean;
}

const MOST_WAITING_FOR_KEYS = 500;
const MOST_TRIES = 8;

export class DomainOperations {
  readonly #context: DomainsContext;
  readonly #verifying = new Map<string, Promise<StoredDomain>>();

  constructor(context: DomainsContext) {
    this.#context = context;
  }

  async create(wanted: NewDomain, { tenant = "", isAdmin }: Asker): Promise<StoredDomain> {
    const context = this.#context;
    const { settings, box } = context.current();
    const owner = { name: claimableName(wanted.domain), tenant };
    const selector = randomSelector();
    const now = context.clock.now();
    const state = { selector, state: "generated", since: now } as const;
    const draft: DomainClaim = {
      ...owner,
      id: randomUUID(),
      status: "pending",
      revision: 0,
      createdAt: now,
      approved: isAdmin,
      delegation: this.#delegation(wanted, selector),
      returnPath: this.#returnPath(wanted, owner.name),
      keys: [{ ...state, value: "" }],
    };
    const most = tenant === "" ? undefined : settings.directory.domainsPerTenant;
    await this.#refuseBeforeCost(draft, most);

    const key = await encryptKey(box, owner, selector, await context.keyMaker.make(tenant));
    const first = { ...key, ...state };
    const keys = [draft.delegation ? await offered(openRound(context), draft, first) : first];
    const claim = { ...draft, keys, checkAt: nextCheck(draft, now) };
    const result = await save(context, [{ after: claim }], most);
    if (result === "saved") return describeClaim(claim);
    throw result === "too-many" ? tooMany(most) : exists(owner.name);
  }

  async list(filter: ClaimFilter, page: PageRequest): Promise<Listing<StoredDomain>> {
    if (/[^ -~]/.test(page.after ?? "")) throw new Problem('after is not the "next" of a page.');
    const typed = filter.prefix?.trim().toLowerCase();
    const prefix = typed && (/^[\w.-]+$/.test(typed) ? typed : (canonicalDomain(typed) ?? "~"));
    const { entries, next } = await this.#context.store.list({ ...filter, prefix }, page);
    return { entries: await Promise.all(entries.map((claim) => this.#describe(claim))), next };
  }

  /** In this and the methods below, `name` is a domain's name or its `id`. */
  async get(name: string, asker: Asker): Promise<StoredDomain> {
    return this.#describe(await this.#find(name, asker));
  }

  /** Asks DNS now. Calls for one domain that overlap share one check. */
  async verify(name: string, asker: Asker): Promise<StoredDomain> {
    const { id } = await this.#find(name, asker);
    const key = `${id} ${asker.isAdmin}`;
    const running =
      this.#verifying.get(key) ??
      this.#change(id, asker, (claim) =>
        checkClaim(openRound(this.#context), claim, { byAdmin: asker.isAdmin }),
      )
        .then((claim) => this.#describe(claim))
        .finally(() => this.#verifying.delete(key));
    this.#verifying.set(key, running);
    return running;
  }

  /** Makes a new key, which signs once its record is published. */
  async rotate(name: string, asker: Asker): Promise<StoredDomain> {
    const context = this.#context;
    const rotated = await this.#change(name, asker, async (before) => {
      if (before.status !== "verified") {
        const text = `${before.name} is not verified, so it has no key to replace. For a new key, delete it and add it again.`;
        throw new DomainProblem("not-verified", text);
      }
      // An admin may go on, because new keys are the way to recover from a secret that is lost.
      if (!asker.isAdmin) await this.#refuseWrongSecret();
      const after = { ...(await withNewKey(context, before)), checkAt: context.clock.now() };
      if (after.keys.at(-1)?.state === "active") {
        const text = `Every CNAME of ${before.name} still serves an earlier key. Try again once the oldest is revoked.`;
        throw new DomainProblem("too-many", text);
      }
      return (await save(context, [{ before, after }])) === "saved" ? after : undefined;
    });
    return this.#describe(rotated);
  }

  /** Erases the domain's private keys. Mail that is queued is signed already, and still leaves. */
  async delete(name: string, asker: Asker): Promise<StoredDomain> {
    const context = this.#context;
    const deleted = await this.#change(name, asker, async (before) => {
      const now = context.clock.now();
      const inOurZone = before.delegation ? before.keys : [];
      const keys = inOurZone.map((key) => (key.encrypted ? retired(key, now) : key));
      const after = { ...before, status: "deleted", keys, checkAt: now } as const;
      return (await save(context, [{ before, after }])) === "saved" ? before : undefined;
    });
    return describeClaim(deleted);
  }

  /** One sentence for each kind of fault that stored domains have. */
  async faults(): Promise<string[]> {
    const { unreadable } = await secretUse(this.#context);
    const { entries, next } = await this.#context.store.list({ flagged: true }, { limit: 3 });
    const names = entries.map(({ name }) => name).join(", ") + (next ? " and others" : "");
    return [
      unreadable > 0 &&
        `directory.secret does not open the keys of ${counted(unreadable, "stored domain")}, whose mail is deferred. Put the earlier secret back, and reload.`,
      entries.length > 0 &&
        `The DKIM record of ${names} is missing or wrong, so that mail fails DKIM. \`sealpost domain list --flagged\` lists them.`,
    ].filter((sentence) => sentence !== false);
  }

  /** Puts every key under the first of `directory.secret`, and says what is then under which. */
  async reencrypt(): Promise<SecretUse> {
    await reencryptAll(this.#context);
    return secretUse(this.#context);
  }

  /** Reads a claim and calls `attempt`, which gives undefined if another writer came first. */
  async #change(
    name: string,
    asker: Asker,
    attempt: (claim: DomainClaim) => Promise<DomainClaim | undefined>,
  ): Promise<DomainClaim> {
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const changed = await attempt(await this.#find(name, asker));
      if (changed) return changed;
    }
    throw new DomainProblem("busy", "The domain is being changed by others. Try again.");
  }

  async #find(typed: string, { tenant, isAdmin }: Asker): Promise<DomainClaim> {
    const { store, current } = this.#context;
    const name = canonicalDomain(typed.trim()) ?? "";
    const claim = name.includes(".") ? await store.get(name, tenant ?? "") : await store.byId(name);
    const meansAnyOwner = isAdmin && tenant === undefined;
    if (claim && claim.status !== "deleted" && (meansAnyOwner || claim.tenant === tenant)) {
      return claim;
    }
    if (meansAnyOwner) {
      if (current().settings.domains.has(name)) throw inSettings(name);
      const [claims] = await store.claimsTo([name]);
      const owners = [
        ...(claims?.verified ? [claims.verified.tenant] : []),
        ...(claims?.pending ?? []),
      ];
      const [only, second] = owners;
      if (second !== undefined) {
        throw new Problem(
          `Several tenants claim ${name}: ${owners.slice(0, 5).join(", ")}. Name the tenant.`,
        );
      }
      const sole = only === undefined ? undefined : await store.get(name, only);
      if (sole) return sole;
    }
    throw new DomainProblem("not-found", `There is no stored domain ${name || "of that name"}.`);
  }

  async #describe(claim: DomainClaim): Promise<StoredDomain> {
    const { cause } = await openKey(this.#context.current().box, claim, mainKey(claim));
    return { ...describeClaim(claim), fault: cause && `${claim.name} cannot sign: ${cause}.` };
  }

  /** Makes every check that can be made before a key is, since a key takes long to make. */
  async #refuseBeforeCost(claim: DomainClaim, most: number | undefined): Promise<void> {
    const context = this.#context;
    const { name, tenant, approved } = claim;
    const names = recordsToPublish(claim).flatMap((record) =>
      record.type === "CNAME" ? [record.name, record.value] : record.name,
    );
    if (names.some((one) => !canonicalDomain(one))) {
      throw new DomainProblem(
        "bad-name",
        `${name} is too long: DNS cannot hold its records' names.`,
      );
    }
    if (tenant === "" && context.current().settings.domains.has(name)) throw inSettings(name);
    if (tenant !== "" && !(await context.hasTenant(tenant))) {
      throw new DomainProblem("not-found", `There is no tenant ${tenant}.`);
    }
    if (await context.store.get(name, tenant)) throw exists(name);
    if (!approved && (await needsAdmin(context, claim))) {
      throw new DomainProblem("needs-admin", adminNeeded(name));
    }
    if (most !== undefined && (await context.store.count(tenant)) >= most) throw tooMany(most);
    await this.#refuseWrongSecret();
    if (context.keyMaker.waiting(tenant) >= MOST_WAITING_FOR_KEYS) {
      const text = `${MOST_WAITING_FOR_KEYS} of your domains are waiting for their keys. Try again shortly.`;
      throw new DomainProblem("busy", text);
    }
  }

  /** A key that was made under a wrong secret would be unreadable once the secret is put right. */
  async #refuseWrongSecret(): Promise<void> {
    const { current, older, unreadable } = await secretUse(this.#context);
    if (unreadable === 0 || current + older > 0) return;
    const text =
      "No key can be made, because directory.secret is not the secret that the stored keys were encrypted under.";
    throw new DomainProblem("wrong-secret", text);
  }

  #delegation({ dkim }: NewDomain, selector: string): DomainClaim["delegation"] {
    const { directory, rotation } = this.#context.current().settings;
    const { delegate: zone } = directory;
    if (dkim === "cname" && zone === undefined) {
      throw new Problem(
        "This relay offers no CNAME records, because directory.delegate is not set.",
      );
    }
    if (dkim === "txt" || zone === undefined) return undefined;
    if (!publisherFor(rotation, zone)) {
      throw new Problem(
        `This relay cannot publish keys in ${zone}, because no entry of rotation.publish covers it.`,
      );
    }
    return { zone, selectors: delegatedSelectors(selector) };
  }

  #returnPath({ returnPath: wanted }: NewDomain, domain: string): DomainClaim["returnPath"] {
    const { returnPath: target } = this.#context.current().settings.directory;
    if (wanted === false || (wanted === undefined && target === undefined)) return undefined;
    if (target === undefined) {
      throw new Problem(
        "This relay offers no return path, because directory.returnPath is not set.",
      );
    }
    const label = typeof wanted === "string" ? wanted.toLowerCase() : "bounces";
    if (/^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/.test(label)) {
      return { name: `${label}.${domain}`, target };
    }
    throw new Problem(
      "returnPath must be one label of letters, digits and hyphens, such as bounces.",
    );
  }
}

function exists(name: string): DomainProblem {
  return new DomainProblem("exists", `${name} has been added already.`);
}

function inSettings(name: string): DomainProblem {
  return new DomainProblem("in-settings", `${name} is in the settings file, and is changed there.`);
}

function tooMany(most: number | undefined): DomainProblem {
  return new DomainProblem("too-many", `A tenant may have ${most} domains. Delete one first.`);
}
