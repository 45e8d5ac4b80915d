import { Resend } from "resend";
import { expect } from "vitest";
import { relayWithTenants } from "../../support/tenants.js";

/** A relay with the tenant acme, and Resend's client pointed at the tenants' listener. */
export async function resendScene(options: Parameters<typeof relayWithTenants>[0] = {}) {
  const running = await relayWithTenants(options);
  const acme = await running.signUp("acme");
  const apiUrl = `http://127.0.0.1:${running.relay.apiAddress?.port}`;
  const client = (token: string, url = apiUrl) => new Resend(token, { baseUrl: `${url}/resend` });
  const note = { from: `ann@${acme.domain}`, to: "bob@example.net", subject: "Hi", text: "Hello." };
  return { ...running, acme, client, note, resend: client(acme.token) };
}

export const refused = (statusCode: number, name: string, words = "") => ({
  data: null,
  error: { statusCode, name, message: expect.stringContaining(words) },
});
