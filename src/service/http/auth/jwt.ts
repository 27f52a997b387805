import { createRemoteJWKSet, errors, type JWTPayload, type JWTVerifyGetKey, jwtVerify } from "jose";
import { MillraceError, messageOf } from "../../../core/errors.ts";
import { SECOND } from "../../../core/support/duration.ts";
import { type Caller, SCOPES } from "./caller.ts";
import type { JwtRules } from "./options.ts";

// Allowed clock skew with the issuer, in seconds.
const CLOCK_TOLERANCE = 5;
const LAST_DATE = 8.64e15;

// Each set caches its keys, and fetches them again when it meets one that it does not know.
const keySets = new Map<string, JWTVerifyGetKey>();

export async function callerOfJwt(token: string, rules: JwtRules, now: number): Promise<Caller> {
  const { issuer, audience, algorithms } = rules;
  const { payload } = await jwtVerify(token, keysFor(rules), {
    issuer,
    audience,
    algorithms,
    requiredClaims: ["exp"],
    currentDate: new Date(now),
    clockTolerance: CLOCK_TOLERANCE,
  }).catch((error: unknown) => {
    throw error instanceof MillraceError ? error : refused("JWT", error);
  });
  const granted = listIn(payload, "scope") ?? listIn(payload, "scp") ?? [];
  return {
    name: String(payload.sub ?? issuer),
    kind: "jwt",
    scopes: SCOPES.filter((scope) => granted.includes(scope)),
    queues: listIn(payload, "queues"),
    expiresAt: expiryOf(payload, CLOCK_TOLERANCE),
  };
}

export function expiryOf({ exp = 0 }: JWTPayload, tolerance = 0): Date {
  return new Date(Math.min((exp + tolerance) * SECOND, LAST_DATE));
}

export function refused(what: string, cause: unknown): MillraceError {
  const reason = cause instanceof errors.JWTExpired ? "it has expired" : messageOf(cause);
  return new MillraceError("unauthenticated", `The ${what} was refused: ${reason}.`);
}

/** Reads a claim that is an array or a space-separated string. Any other type grants nothing. */
function listIn(payload: JWTPayload, claim: string): string[] | undefined {
  const value = payload[claim];
  if (value === undefined) return undefined;
  if (typeof value === "string") return value.split(" ").filter(Boolean);
  return Array.isArray(value) ? value.filter((each) => typeof each === "string") : [];
}

function keysFor(rules: JwtRules): JWTVerifyGetKey {
  if ("secret" in rules) return () => new TextEncoder().encode(rules.secret);
  const keys = keySets.get(rules.jwksUrl) ?? createRemoteJWKSet(new URL(rules.jwksUrl));
  keySets.set(rules.jwksUrl, keys);
  return async (...token) => {
    try {
      return await keys(...token);
    } catch (cause) {
      const isTokensFault =
        cause instanceof errors.JWKSNoMatchingKey ||
        cause instanceof errors.JWKSMultipleMatchingKeys;
      if (isTokensFault) throw cause;
      const message = "The keys at auth.jwt.jwksUrl could not be fetched. Try again.";
      throw new MillraceError("service_unavailable", message, { cause });
    }
  };
}
