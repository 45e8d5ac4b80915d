// The questions that `init` asks. A flag answers each one, and with both --domain and --upstream
// nothing is asked.
import type { z } from "zod";
import { Problem } from "../../base/problem.js";
import { accessSchema } from "../../config/access.js";
import { upstreamSchema } from "../../config/upstream.js";
import { choice, domainName } from "../../config/values.js";
import { prompter, type Prompter, type Question } from "./prompt.js";
import { SENDERS, type Senders } from "./senders.js";

export interface Answers {
  readonly domain: readonly string[];
  readonly upstream: string;
  readonly user?: string;
  readonly canonicalization?: string;
  readonly senders?: Senders;
  readonly network?: readonly string[];
}

type Given = Partial<Answers> & { readonly listen?: readonly string[] };

/** Checks a flag's value or an answer against the schema of the setting that it will become. */
export function checked<T>(name: string, schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw new Problem(`${name} ${result.error.issues[0]?.message ?? "is not valid"}.`);
}

/** Accepts `smtp.example.net:587` as well as a full URL. Port 465 means TLS from the start. */
function upstreamUrl(answer: string): string {
  const complete = answer.includes("://") || /^(direct$|\$\{|file:)/i.test(answer);
  const url = complete ? answer : `${answer.endsWith(":465") ? "smtps" : "smtp"}://${answer}`;
  checked("The upstream", upstreamSchema, url);
  return url;
}

export function domainsIn(answers: readonly string[], name = "The domain"): string[] {
  const words = answers.flatMap((answer) => answer.trim().split(/[\s,]+/));
  return [...new Set(words.map((word) => checked(name, domainName, word)))];
}

export async function askQuestions(given: Given): Promise<Answers> {
  if (given.domain && given.upstream !== undefined) {
    return { ...given, domain: domainsIn(given.domain), upstream: upstreamUrl(given.upstream) };
  }
  const questions = prompter();
  try {
    return await interview(questions, given);
  } finally {
    questions.close();
  }
}

async function interview(questions: Prompter, given: Given): Promise<Answers> {
  // Scripts pipe their answers in this order, so a new question goes last and has a default.
  const domain = given.domain ? domainsIn(given.domain) : await questions.ask(DOMAIN);
  const upstream =
    given.upstream === undefined ? await questions.ask(UPSTREAM) : upstreamUrl(given.upstream);
  const mayLogIn = upstream.toLowerCase() !== "direct" && !upstream.includes("@");
  const user = given.user ?? (mayLogIn ? await questions.ask(USER) : undefined);
  const canonicalization = given.canonicalization ?? (await questions.ask(CANONICALIZATION));
  const answers = { domain, upstream, user, canonicalization };
  // --network and --listen already say who will send.
  if (given.network || (given.listen && !given.senders)) return { ...given, ...answers };
  const senders = given.senders ?? (await questions.ask(WHO_SENDS));
  if (senders === "this-machine") return { ...answers, senders };
  const network = await questions.ask(senders === "exchange" ? EXCHANGE_SERVERS : OTHER_HOSTS);
  return { ...answers, senders, network };
}

const DOMAIN: Question<string[]> = {
  help: "Which domain do you send mail from? It is the part after the @, such as example.com.\nIf there are several, put commas between them.",
  text: "Your mail domain",
  flag: "--domain example.com",
  parse: (answer) => domainsIn([answer]),
};

const UPSTREAM: Question<string> = {
  help: `Where should mail go once it is signed? Name the server that takes your outgoing mail today
(your provider's SMTP server, or "smart host"), such as smtp.example.net:587.
Or answer direct, and Sealpost will deliver to each recipient's mail server itself.`,
  text: "Outgoing mail server",
  flag: "--upstream smtp://HOST:PORT",
  parse: upstreamUrl,
};

const USER: Question<string> = {
  help: "Does that server need a login? The password is not asked for here.",
  text: "User name for that server (Enter for none)",
  flag: "--user",
  fallback: "",
  parse: String,
};

const CANONICALIZATION: Question<string> = {
  help: `Does mail pass through Exchange, Microsoft 365 or a filtering gateway after this relay?
If so, or if you are not sure, choose relaxed: it survives their small changes to spacing.
A simple signature breaks if they change the spacing at all.`,
  text: "Signature type, simple or relaxed",
  flag: "--canonicalization",
  fallback: "simple",
  parse: (answer) => checked("The answer", choice("simple", "relaxed"), answer),
};

const WHO_SENDS: Question<Senders> = {
  help: `Only the senders that you choose here can use the relay.
  1  this-machine  applications, or a mail server such as Postfix, on this machine
  2  exchange      your own Exchange Server, on this machine or another (not Exchange Online)
  3  other-hosts   servers, applications or devices elsewhere on your network`,
  text: "Who will send mail to this relay?",
  flag: "--senders",
  fallback: "this-machine",
  parse: (answer) =>
    SENDERS[Number(answer) - 1] ?? checked("The answer", choice(...SENDERS), hyphenated(answer)),
};

const EXCHANGE_SERVERS: Question<string[]> = {
  help: "If Exchange runs on this machine, press Enter. If not, list its servers, as in 10.0.4.11, 10.0.4.12.",
  text: "IP addresses of your Exchange servers",
  flag: "--network",
  fallback: "this-machine",
  parse: (answer) => (hyphenated(answer) === "this-machine" ? [] : networksIn(answer)),
};

const OTHER_HOSTS: Question<string[]> = {
  help: "List the hosts, as in 10.0.4.11, 10.0.5.0/24. Each can send mail that is signed as yours,\nwith no password, so list only hosts that you control.",
  text: "IP addresses or ranges of those hosts",
  flag: "--network 10.0.4.0/24",
  parse: networksIn,
};

function hyphenated(answer: string): string {
  return answer.toLowerCase().replace(/\s+/g, "-");
}

function networksIn(answer: string): string[] {
  const networks = answer.split(/[\s,]+/);
  checked("The address", accessSchema, { networks });
  return networks;
}
