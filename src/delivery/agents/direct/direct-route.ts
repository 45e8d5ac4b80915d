// Direct delivery: turns a domain's MX records and MTA-STS policy into a list of next hops.
import { MINUTE } from "../../../base/clock.js";
import type { DirectSettings, DirectUpstream, TlsMode } from "../../../config/upstream.js";
import { formatEndpoint } from "../../../config/values.js";
import { reply, type SmtpReply } from "../../../message/smtp-reply.js";
import { readAuthorities } from "../../../net/tls/authorities.js";
import { Connection } from "../../../smtp/client/connection.js";
import type { Server, SessionFailure } from "../../../smtp/client/session.js";
import { RECIPIENTS_PER_MESSAGE } from "../../presets.js";
import type { RecipientResult } from "../agent.js";
import {
  ehloForm,
  firstSession,
  classifyFailure,
  refusedStartTls,
  sessionOrCleartext,
  type AgentContext,
  type NextHop,
} from "../next-hop.js";
import { findExchangers, loopsBack, type Exchanger, type MxLookup } from "./exchangers.js";
import { Memo } from "./memo.js";
import { StsCache } from "./sts-cache.js";
import { listsHost } from "./sts-policy.js";

/**
 * How long a domain's next hops are cached. The resolver does not report TTLs, so this is shorter
 * than most, yet long enough to save the look-ups in a burst of mail.
 */
const PLAN_LIFETIME = MINUTE;

/** RFC 5321 §4.5.3.2.1. */
const GREETING_TIME = 5 * MINUTE;

const MOST_HOPS = 5;

type Plan = NextHop[] | RecipientResult;

export class DirectRoute {
  readonly #upstream: DirectUpstream;
  readonly #setting: string;
  readonly #port: number;
  readonly #context: AgentContext;
  readonly #ca: string[] | undefined;
  readonly #search: MxLookup;
  readonly #policies: StsCache | undefined;
  readonly #plans: Memo<Plan>;

  constructor(
    upstream: DirectUpstream,
    setting: string,
    direct: DirectSettings,
    context: AgentContext,
  ) {
    const { hostname, network } = context;
    this.#upstream = upstream;
    this.#setting = setting;
    this.#port = direct.port;
    this.#context = context;
    this.#ca = readAuthorities(upstream.ca, setting);
    this.#search = {
      resolver: network.resolver,
      ownNames: [hostname, upstream.ehloName ?? hostname],
      allowPrivateAddresses: direct.allowPrivateAddresses,
      sourceAddress: upstream.sourceAddress,
    };
    const heedsPolicies = direct.mtaSts && upstream.tls !== "none";
    this.#policies = heedsPolicies ? new StsCache(context, direct, this.#ca) : undefined;
    this.#plans = new Memo<Plan>(network.clock, PLAN_LIFETIME, Array.isArray);
  }

  /** Gives the servers to try for a domain, or else the result for every recipient there. */
  async hopsFor(domain: string | undefined): Promise<Plan> {
    if (domain) return this.#plans.get(domain, () => this.#plan(domain));
    return withoutTrying(reply(553, "5.1.3", "The address has no domain name to deliver to"));
  }

  async #plan(domain: string): Promise<Plan> {
    let exchangers = await findExchangers(domain, this.#search);
    if (!Array.isArray(exchangers)) return withoutTrying(exchangers);
    const policy = await this.#policies?.policyOf(domain);
    const enforced = policy?.mode === "enforce";
    if (policy && policy.mode !== "none") {
      const listed = exchangers.filter(({ host }) => listsHost(policy, host));
      if (listed.length < exchangers.length) {
        const hosts = exchangers.filter((each) => !listed.includes(each)).map(({ host }) => host);
        this.#context.log.warn({ domain, hosts, mode: policy.mode }, "MTA-STS does not list an MX");
      }
      if (enforced) exchangers = listed;
    }
    if (exchangers.length === 0) {
      // RFC 8461 §5: a policy failure only defers mail, since the domain may yet fix its policy.
      return withoutTrying(
        reply(451, "4.7.5", `The MTA-STS policy of ${domain} lists none of its MX`),
      );
    }
    return exchangers.slice(0, MOST_HOPS).map((each) => this.#hop(domain, each, enforced));
  }

  #hop(domain: string, exchanger: Exchanger, enforced: boolean): NextHop {
    const tls = enforced ? "verify" : this.#upstream.tls;
    const server = this.#server(exchanger.host, tls);
    const name = formatEndpoint(server);
    const demand = enforced ? `The MTA-STS policy of ${domain}` : `${this.#setting}.tls`;
    const open = async (): Promise<Connection | RecipientResult> => {
      const outcome = await firstSession(exchanger.addresses, (address) =>
        sessionOrCleartext(this.#context, server, address, isBrokenTls),
      );
      if (outcome instanceof Connection) return this.#unlessOurself(outcome, domain, exchanger);
      const aboutTls = tls === "verify" && /tls|certificate/.test(outcome.obstacle);
      const advice = aboutTls ? `${demand} demands verified TLS` : undefined;
      return classifyFailure(outcome, false, advice);
    };
    // The key includes `tls`, so that an unverified connection is never reused for a domain whose
    // policy requires verification.
    const key = `${this.#setting} ${name} ${tls}`;
    return {
      key,
      name,
      relay: false,
      recipientsPerMessage: RECIPIENTS_PER_MESSAGE,
      replyRules: this.#upstream.replies,
      open,
    };
  }

  #server(host: string, tls: TlsMode): Server {
    const { ehloName = this.#context.hostname, sourceAddress } = this.#upstream;
    return {
      host,
      port: this.#port,
      tls,
      implicitTls: false,
      certificateName: host,
      ca: this.#ca,
      ehloName: ehloForm(ehloName),
      sourceAddress,
      greetingTime: GREETING_TIME,
    };
  }

  /**
   * Closes the connection if the server's EHLO name is our own. An MX may point to this relay under
   * another name, which shows only once it answers.
   */
  async #unlessOurself(
    connection: Connection,
    domain: string,
    { best }: Exchanger,
  ): Promise<Connection | RecipientResult> {
    if (!this.#search.ownNames.includes(connection.serverName)) return connection;
    await connection.quit();
    const loop = loopsBack(domain);
    return withoutTrying(best ? loop : reply(451, "4.4.6", loop.text));
  }
}

function isBrokenTls(failed: SessionFailure): boolean {
  const { obstacle } = failed;
  return refusedStartTls(failed) || obstacle === "tls-handshake" || obstacle === "not-tls";
}

function withoutTrying(why: SmtpReply): RecipientResult {
  if (why.code >= 500) return { kind: "refused", reply: why, remote: false };
  return { kind: "deferred", reply: why, remote: false, failure: { kind: "down", reply: why } };
}
