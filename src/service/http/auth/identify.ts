// Resolves a bearer token, JWT, job token or channel token to a caller.
import { MillraceError } from "../../../core/errors.ts";
import { bearerToken, isSameSecret } from "../../../core/support/same-secret.ts";
import { callerOfBrowserToken, isBrowserToken } from "./browser-tokens.ts";
import type { Caller } from "./caller.ts";
import { callerOfJwt } from "./jwt.ts";
import type { Credentials } from "./options.ts";

export interface PresentedCredentials {
  authorization: string | undefined;
  /** From the URL, which is where a browser's EventSource and WebSocket have to put it. */
  urlToken?: string;
}

export function requireCredentials({ tokens, jwt }: Credentials): void {
  if (tokens.length > 0 || jwt) return;
  throw new MillraceError(
    "not_configured",
    "No credentials are set, so only /health answers. For the reference Worker, run " +
      "`npx wrangler secret put MILLRACE_TOKEN`. In your own app, give createApi() auth: { token }.",
  );
}

export async function identify(
  credentials: Credentials,
  { authorization, urlToken }: PresentedCredentials,
  now: number,
): Promise<Caller> {
  requireCredentials(credentials);
  const { tokens, jwt, jobTokenSecret } = credentials;
  const given = bearerToken(authorization);
  if (given === undefined) {
    if (urlToken === undefined)
      throw unauthenticated("Send the header Authorization: Bearer <token>.");
    if (isBrowserToken(urlToken) && jobTokenSecret)
      return callerOfBrowserToken(urlToken, jobTokenSecret, now);
    throw unauthenticated(
      "Only a job token or a channel token may go in the URL. Get one from POST /jobs/{id}/token or /channels/{channel}/token.",
    );
  }
  const matches = await Promise.all(tokens.map(({ token }) => isSameSecret(given, token)));
  const known = tokens[matches.indexOf(true)];
  if (known) return known.caller;
  if (isBrowserToken(given) && jobTokenSecret)
    return callerOfBrowserToken(given, jobTokenSecret, now);
  if (jwt && given.split(".").length === 3) return callerOfJwt(given, jwt, now);
  throw unauthenticated(
    "The token in Authorization: Bearer <token> is not one that this service knows.",
  );
}

function unauthenticated(message: string): MillraceError {
  return new MillraceError("unauthenticated", message);
}
