// Signs and verifies job tokens, which let a browser watch a single job.
import { jwtVerify, SignJWT } from "jose";
import { MillraceError } from "../../../core/errors.ts";
import { SECOND } from "../../../core/support/duration.ts";
import type { Caller } from "./caller.ts";
import { refused } from "./jwt.ts";
import type { Credentials } from "./options.ts";

const PREFIX = "job.";

export function isJobToken(token: string): boolean {
  return token.startsWith(PREFIX);
}

export async function signJobToken(
  { jobTokenSecret }: Credentials,
  id: string,
  endsAt: number,
): Promise<{ token: string; expiresAt: Date }> {
  if (!jobTokenSecret) {
    const message =
      "There is no secret to sign job tokens with. Set auth.jobTokenSecret (MILLRACE_JOB_TOKEN_SECRET in the reference Worker).";
    throw new MillraceError("not_configured", message);
  }
  const exp = Math.ceil(endsAt / SECOND);
  const jwt = new SignJWT({ sub: id, exp }).setProtectedHeader({ alg: "HS256" });
  return {
    token: PREFIX + (await jwt.sign(await keyFrom(jobTokenSecret))),
    expiresAt: new Date(exp * SECOND),
  };
}

export async function callerOfJobToken(
  token: string,
  secret: string,
  now: number,
): Promise<Caller> {
  const rules = {
    algorithms: ["HS256"],
    requiredClaims: ["exp", "sub"],
    currentDate: new Date(now),
  };
  const { payload } = await jwtVerify(
    token.slice(PREFIX.length),
    await keyFrom(secret),
    rules,
  ).catch((error: unknown) => {
    throw refused("job token", error);
  });
  return { name: payload.sub as string, kind: "job", scopes: [], queues: [] };
}

// Derive the key, so that a job token is never accepted as a JWT signed with the same secret.
async function keyFrom(secret: string): Promise<Uint8Array> {
  const text = new TextEncoder().encode(`millrace job token\n${secret}`);
  return new Uint8Array(await crypto.subtle.digest("SHA-256", text));
}
