// Finds which token signed a request, and applies the rate limit.
import type { Context } from "hono";
import { show } from "../../../core/support/check.ts";
import { wallTime } from "../../../core/support/clock.ts";
import { formatDuration, MINUTE } from "../../../core/support/duration.ts";
import { isSameSecret } from "../../../core/support/same-secret.ts";
import type { Caller } from "../../http/auth/caller.ts";
import type { Credentials } from "../../http/auth/options.ts";
import { Authenticator } from "../../http/authenticator.ts";
import { bodyOf, readBytes } from "../../http/body.ts";
import type { ServiceSettings } from "../../http/options.ts";
import { addressOf } from "../../http/pipeline.ts";
import type { Address } from "../address.ts";
import { SqsError } from "../errors.ts";
import { sha256 } from "../hex.ts";
import { type Signature, sign, signatureIn, signingKey, stringToSign } from "./signature.ts";
import { UnverifiedBodies } from "./unverified-bodies.ts";

const LONGEST_SKEW = 15 * MINUTE;
const MOST_KEYS = 1000;

type Tokens = Credentials["tokens"];

interface Signer {
  caller: Caller;
  /** The one that it signed. */
  address: Address;
}

export interface Verified extends Signer {
  body: Uint8Array;
}

export class Verifier {
  readonly #authenticator = new Authenticator();
  readonly #bodies = new UnverifiedBodies();
  /** A key takes nine calls to derive, and serves for a day. Only those that have matched are kept. */
  readonly #keys = new Map<string, CryptoKey>();

  /** A failure counts against the client's address, so it cannot use up a real caller's limit. */
  async authenticate(
    c: Context,
    settings: ServiceSettings,
    addresses: Address[],
  ): Promise<Verified> {
    if (settings.credentials.tokens.length === 0) throw noTokens();
    const verified = await this.#verify(c, settings, addresses).catch(async (error: unknown) => {
      await this.#authenticator.countAnonymous(settings, addressOf(c));
      throw error;
    });
    await this.#authenticator.countCaller(settings, verified.caller);
    return verified;
  }

  async #verify(c: Context, settings: ServiceSettings, addresses: Address[]): Promise<Verified> {
    const { clock } = settings.runtime;
    const signature = signatureIn(c.req.raw.headers);
    const tokens = tokensNamed(signature.keyId, settings.credentials);
    checkTime(signature, wallTime(clock));
    const declared = c.req.header("X-Amz-Content-Sha256");
    if (declared === undefined) {
      const body = await this.#bodies.read(await bodyOf(c), settings, clock.now());
      const signer = await this.#signerOf(c, signature, await sha256(body), tokens, addresses);
      return { ...signer, body };
    }
    if (!/^[\da-f]{64}$/.test(declared)) {
      const message =
        "X-Amz-Content-Sha256 must be the body's hash. Unsigned payloads are refused.";
      throw new SqsError("IncompleteSignature", message);
    }
    const signer = await this.#signerOf(c, signature, declared, tokens, addresses);
    const body = await readBytes(await bodyOf(c), settings);
    if ((await sha256(body)) === declared) return { ...signer, body };
    throw new SqsError("SignatureDoesNotMatch", "The body is not the one that was signed.");
  }

  async #signerOf(
    { req }: Context,
    signature: Signature,
    bodyHash: string,
    tokens: Tokens,
    addresses: Address[],
  ): Promise<Signer> {
    const { method, headers, url } = req.raw;
    const request = { method, headers, query: new URL(url).searchParams, bodyHash };
    for (const address of addresses) {
      const text = await stringToSign(signature, { ...request, ...address });
      for (const { token, caller } of tokens) {
        if (await this.#isSignedBy(token, text, signature)) return { caller, address };
      }
    }
    const { host, path } = addresses[0] as Address;
    throw new SqsError(
      "SignatureDoesNotMatch",
      `The signature is not that of token ${show(signature.keyId)} for a request to ${show(host + path)}. Check the secret key. Behind a proxy that changes the host or the path, set publicUrl.`,
    );
  }

  async #isSignedBy(token: string, text: string, { scope, value }: Signature): Promise<boolean> {
    const name = `${scope}\n${token}`;
    const key = this.#keys.get(name) ?? (await signingKey(token, scope));
    if (!(await isSameSecret(value, await sign(key, text)))) return false;
    if (this.#keys.size >= MOST_KEYS) this.#keys.clear();
    this.#keys.set(name, key);
    return true;
  }
}

/** There are several while a token is being rotated. */
function tokensNamed(keyId: string, credentials: Credentials): Tokens {
  const tokens = credentials.tokens.filter(({ caller }) => caller.name === keyId);
  if (tokens.length > 0) return tokens;
  throw new SqsError(
    "InvalidClientTokenId",
    `No token is named ${show(keyId)}. The access key id is a token's name, which for auth.token or MILLRACE_TOKEN is "token".`,
  );
}

function checkTime({ time, date }: Signature, now: number): void {
  if (Math.abs(time - now) <= LONGEST_SKEW) return;
  throw new SqsError(
    "RequestExpired",
    `The request was signed at ${date}, over ${formatDuration(LONGEST_SKEW)} from the service's time of ${new Date(now).toISOString()}. Check the client's clock.`,
  );
}

function noTokens(): SqsError {
  return new SqsError(
    "InvalidClientTokenId",
    "No tokens are set, and a request cannot be signed with a JWT. For the reference Worker, run " +
      "`npx wrangler secret put MILLRACE_TOKEN`. In your own app, give createSqsApi() auth: { token }.",
  );
}
