// Fetches OAuth2 access tokens for XOAUTH2 when needed, and caches each until it nearly expires.
import { MINUTE, SECOND } from "../../base/clock.js";
import type { Log } from "../../base/log/log.js";
import type { OAuthSettings } from "../../config/oauth.js";
import type { Network } from "../dial.js";
import { RefreshTokens, type TokenState } from "./refresh-tokens.js";
import { requestToken, type Issued, type TokenFailure } from "./token-request.js";

type TokenResult = { readonly kind: "token"; readonly token: string } | TokenFailure;

export interface TokenSource {
  /** Gives a token or a failure, and never rejects. Concurrent callers share one request. */
  readonly get: () => Promise<TokenResult>;
  /** Drops a token that a server refused, and says whether `get` may now give a better one. */
  readonly discard: (token: string) => boolean;
}

interface TokenOptions {
  readonly oauth: OAuthSettings;
  /** The mailbox that the tokens are for. */
  readonly user: string;
  readonly network: Network;
  /** Where a rotated refresh token is kept. */
  readonly state: TokenState;
  readonly log: Log;
}

const RENEW_AHEAD = 5 * MINUTE;

/** If a token younger than this is refused, the account is at fault. A new token would not help. */
const FRESH = MINUTE;

/** Token servers throttle a client that asks again at once. */
const PAUSE_AFTER_FAILURE = 10 * SECOND;

interface Held {
  readonly token: string;
  readonly gotAt: number;
  readonly renewAt: number;
  readonly expiresAt: number;
}

export function createTokenSource(options: TokenOptions): TokenSource {
  const { clock } = options.network;
  const request = requester(options);
  let held: Held | undefined;
  let failed: { readonly failure: TokenFailure; readonly until: number } | undefined;
  let renewing: Promise<TokenResult> | undefined;

  const renew = async (): Promise<TokenResult> => {
    const gotAt = clock.monotonic();
    const result = failed && gotAt < failed.until ? failed.failure : await request();
    if (result.kind === "issued") {
      const expiresAt = gotAt + result.lifetime;
      const renewAt = expiresAt - Math.min(RENEW_AHEAD, result.lifetime / 2);
      held = { token: result.token, gotAt, renewAt, expiresAt };
      return { kind: "token", token: held.token };
    }
    if (result !== failed?.failure) {
      failed = { failure: result, until: clock.monotonic() + PAUSE_AFTER_FAILURE };
    }
    return held && clock.monotonic() < held.expiresAt
      ? { kind: "token", token: held.token }
      : result;
  };

  return {
    async get() {
      if (held && clock.monotonic() < held.renewAt) return { kind: "token", token: held.token };
      return (renewing ??= renew().finally(() => (renewing = undefined)));
    },
    discard(token) {
      if (held?.token !== token) return true;
      if (clock.monotonic() - held.gotAt < FRESH) return false;
      held = undefined;
      return true;
    },
  };
}

function requester(options: TokenOptions): () => Promise<Issued | TokenFailure> {
  const { oauth, user, network, state, log } = options;
  const { grant } = oauth;
  if (grant.kind !== "refresh-token") return () => requestToken(network, oauth, user);

  const refreshTokens = new RefreshTokens(grant.refreshToken, state, log);
  const redeem = async (refreshToken: string): Promise<Issued | TokenFailure> => {
    const result = await requestToken(
      network,
      { ...oauth, grant: { ...grant, refreshToken } },
      user,
    );
    if (result.kind === "issued" && result.refreshToken) {
      await refreshTokens.keep(result.refreshToken);
    }
    return result;
  };
  return async () => {
    const first = await refreshTokens.newest();
    const result = await redeem(first);
    if (result.kind !== "refused") return result;
    // Another relay may have used this refresh token meanwhile, and stored its replacement.
    const second = await refreshTokens.newest();
    return second === first ? result : redeem(second);
  };
}
