// Where DMARC reports are sent, and what helps to tell who sends as our domains.
import type { z } from "zod";
import { network } from "./network.js";
import { domainName, flag, list, mailAddress, scalar, section, table } from "./values.js";

const serviceName = scalar("a name of at most 60 characters, with no comma", (value) =>
  /^[^\p{C},]{1,60}$/u.test(value) ? value : undefined,
);

const service = section({
  /** Matched against a passing DKIM or SPF domain, and against confirmed reverse DNS. */
  domains: list(domainName).default([]),
  addresses: list(network).default([]),
}).refine(
  ({ domains, addresses }) => domains.length + addresses.length > 0,
  "must have domains or addresses, by which its mail is known",
);

export const dmarcSchema = section({
  /** What suggested records name in `rua`. The reports arrive as `feedback` says. */
  address: mailAddress,
  /** Domains of ours that send no mail. */
  parked: list(domainName).default([]),
  services: table(serviceName, service).prefault({}),
  /** Believe the mailbox server's own DMARC result. Exchange rewrites mail, which breaks DKIM. */
  trustMailbox: flag.default(false),
});

export type DmarcSettings = z.output<typeof dmarcSchema>;
