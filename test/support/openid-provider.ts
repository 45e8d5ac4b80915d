// A real OpenID provider, `oidc-provider`, on loopback. Whoever `person` names is logged in at once.
import { createSign, generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { onTestFinished } from "vitest";
import { rsaKey } from "./keys.js";

export const CLIENT = { clientId: "sealpost", clientSecret: "a-client-secret-for-these-tests" };

const PEOPLE = {
  ann: { email: "ann@example.com", email_verified: true, groups: ["staff", "mail-admins"] },
  bob: { preferred_username: "bob@example.com", roles: ["HelpDesk"] },
  cy: { email: "Cy@Example.com", email_verified: true },
  unverified: { email: "cy@example.com", email_verified: false },
  dee: { email: "dee@example.com", email_verified: true, groups: ["staff"] },
};

export async function openIdProvider(consoleUrl: string) {
  const { default: Provider } = await import("oidc-provider");
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const stop = () => server.close().closeAllConnections();
  onTestFinished(stop);
  const { key } = rsaKey();
  const self = {
    issuer: `http://127.0.0.1:${server.address().port}`,
    person: "ann" as keyof typeof PEOPLE,
    /** Claims to lay over the ID token, which is then signed again. */
    overrides: undefined as object | undefined,
    signsWithAnotherKey: false,
    stop,
  };
  const provider = new Provider(self.issuer, {
    clients: [
      {
        client_id: CLIENT.clientId,
        client_secret: CLIENT.clientSecret,
        redirect_uris: [`${consoleUrl}/login/oidc/callback`],
      },
    ],
    jwks: { keys: [key.export({ format: "jwk" })] },
    cookies: { keys: ["a-cookie-key-for-these-tests"] },
    claims: {
      email: ["email", "email_verified"],
      profile: ["preferred_username", "groups", "roles"],
    },
    pkce: { required: () => true },
    features: { devInteractions: { enabled: false } },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, ...PEOPLE[sub] }) }),
  });
  provider.use(async (context, next) => {
    await next();
    if (!context.body?.id_token || !self.overrides) return;
    const [header, payload] = context.body.id_token.split(".");
    const claims = {
      ...JSON.parse(Buffer.from(payload, "base64url").toString()),
      ...self.overrides,
    };
    const signed = `${header}.${Buffer.from(JSON.stringify(claims)).toString("base64url")}`;
    const signer = self.signsWithAnotherKey
      ? generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey
      : key;
    context.body.id_token = `${signed}.${createSign("sha256").update(signed).sign(signer, "base64url")}`;
  });
  const serve = provider.callback();
  async function answer(request, response) {
    if (!request.url.startsWith("/interaction/")) return serve(request, response);
    const accountId = self.person;
    const grant = new provider.Grant({ accountId, clientId: CLIENT.clientId });
    grant.addOIDCScope("openid email profile");
    const result = { login: { accountId }, consent: { grantId: await grant.save() } };
    await provider.interactionFinished(request, response, result);
  }
  server.on("request", (request, response) => void answer(request, response));
  return self;
}
