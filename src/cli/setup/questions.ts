// What `init` needs to know: from its flags, and by asking where they leave out the essentials.
import type { z } from "zod";
import { Problem } from "../../base/problem.js";
import { upstreamSchema } from "../../config/upstream.js";
import { choice, domainName } from "../../config/values.js";
import { note } from "../output.js";
import { prompter, type Prompter } from "./prompt.js";

export interface Essentials {
  readonly domain: readonly string[];
  readonly upstream: string;
  readonly user?: string;
  readonly canonicalization?: string;
}

/** A flag's value or an answer, checked as the setting that it becomes. */
export function checked<T>(name: string, schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  throw new Problem(`${name} ${result.error.issues[0]?.message ?? "is not valid"}.`);
}

/** People write `smtp.example.net:587`, and mean a URL. */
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

export async function askEssentials(given: Partial<Essentials>): Promise<Essentials> {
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

async function interview(questions: Prompter, given: Partial<Essentials>): Promise<Essentials> {
  const domain = given.domain
    ? domainsIn(given.domain)
    : await questions.ask({
        text: "The domain of your From addresses",
        flag: "--domain example.com",
        parse: (answer) => domainsIn([answer]),
      });
  const upstream =
    given.upstream === undefined
      ? await questions.ask({
          text: "The server to forward to, such as smtp.example.net:587, or direct",
          flag: "--upstream smtp://HOST:PORT",
          parse: upstreamUrl,
        })
      : upstreamUrl(given.upstream);
  const mayLogIn = upstream.toLowerCase() !== "direct" && !upstream.includes("@");
  const userQuestion = {
    text: "The user to log in to it as, if any",
    flag: "--user",
    fallback: "",
    parse: String,
  };
  const user = given.user ?? (mayLogIn ? await questions.ask(userQuestion) : undefined);
  return {
    domain,
    upstream,
    user,
    canonicalization: given.canonicalization ?? (await askCanonicalization(questions)),
  };
}

function askCanonicalization(questions: Prompter): Promise<string> {
  if (process.stdin.isTTY) {
    note(
      "A simple signature breaks at any change. Choose relaxed if a later hop may refold headers,",
    );
    note("as Exchange, Microsoft 365 and most filtering gateways can.");
  }
  return questions.ask({
    text: "simple or relaxed",
    flag: "--canonicalization",
    fallback: "simple",
    parse: (answer) => checked("The answer", choice("simple", "relaxed"), answer),
  });
}
