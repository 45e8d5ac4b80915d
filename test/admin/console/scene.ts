import { expect } from "vitest";
import type { RelayOptions } from "../../../src/relay/relay.js";
import { testDns, zoneOf } from "../../support/dns.js";
import { relayHome, relayIn, submit } from "../../support/relay.js";
import { scriptedServer } from "../../support/scripted-server.js";

export const TOKEN = "an-admin-token-for-these-tests";
export const SUBMIT_TOKEN = "a-submit-token-for-these-tests";

/**
 * A relay with a console, its DNS and its next hop. The hop puts off a recipient whose address
 * begins with `later`, and refuses one that begins with `gone`, adding `remark` to its reply.
 */
export async function scene({ settings = {}, remark = "", ...options }: SceneOptions = {}) {
  const hop = await scriptedServer({
    script: {
      RCPT: ({ address }) => {
        if (address.startsWith("later")) return `452 4.2.2 Mailbox is full ${remark}`;
        return address.startsWith("gone") ? `550 5.1.1 No such user ${remark}` : undefined;
      },
    },
  });
  const dns = await testDns(zoneOf("example.com"));
  const home = relayHome(hop.port, {
    queue: { url: "sqlite:data/queue.db", retry: ["1h"] },
    dns: { ...dns.settings, checkKeys: false },
    admin: {
      address: "127.0.0.1:0",
      tokens: {
        ops: { role: "admin", token: TOKEN },
        shop: { role: "submit", token: SUBMIT_TOKEN },
      },
    },
    ...settings,
  });
  for (const [name, txt] of Object.entries(home.dns)) dns.set(name, { txt });
  const running = await relayIn(home, options);
  const url = `http://127.0.0.1:${running.relay.adminAddress!.port}`;

  /** Gives the queue id. */
  async function send(subject: string, to: string, from = "ann@example.com") {
    const message = `From: ${from}\r\nTo: ${to}\r\nSubject: ${subject}\r\n\r\nHello.\r\n`;
    const reply = await submit(running.port, message, { from, to: to.split(", ") });
    expect(reply).toMatch(/^250 /);
    return /\b[\dA-Z]{18}\b/.exec(reply)![0];
  }
  return { ...running, hop, dns, home, url, send };
}

type Asking = Omit<RequestInit, "headers"> & { headers?: Record<string, string> };

interface SceneOptions extends RelayOptions {
  settings?: object;
  remark?: string;
}

/** A browser with no script: it keeps its cookie, and the CSRF token of the last page. */
export function visitor(url: string) {
  const self = {
    cookie: "",
    csrf: "",
    async ask(path: string, { headers, ...init }: Asking = {}) {
      const response = await fetch(url + path, {
        redirect: "manual",
        headers: { cookie: self.cookie, ...headers },
        ...init,
      });
      const markup = await response.text();
      self.cookie = response.headers.get("set-cookie")?.split(";")[0] ?? self.cookie;
      self.csrf = /name="csrf" value="([^"]+)"/.exec(markup)?.[1] ?? self.csrf;
      const text = markup.replace(/<[^>]*>/g, "").replace(/\s+/g, " ");
      const { status } = response;
      return {
        status,
        headers: response.headers,
        to: response.headers.get("location"),
        markup,
        text,
      };
    },
    post(path: string, fields: Record<string, string> = {}, headers = {}) {
      const body = new URLSearchParams({ csrf: self.csrf, ...fields });
      return self.ask(path, { method: "POST", body, headers });
    },
    /** The words of a page. */
    read: async (path: string) => (await self.ask(path)).text,
    /** Posts a form, and gives the words of the page that it leads to. */
    async press(path: string, fields: Record<string, string> = {}) {
      const answer = await self.post(path, fields);
      return answer.to ? self.read(answer.to) : answer.text;
    },
    async logIn(token = TOKEN) {
      await self.ask("/login");
      const answer = await self.post("/login", { token });
      if (answer.to) await self.ask(answer.to);
      return answer;
    },
  };
  return self;
}

export async function operator(url: string) {
  const browser = visitor(url);
  expect((await browser.logIn()).status).toBe(303);
  return browser;
}
