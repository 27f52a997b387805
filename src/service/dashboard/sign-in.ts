import type { Context, Handler, MiddlewareHandler } from "hono";
import { isMillraceError, type MillraceError } from "../../core/errors.ts";
import { type Caller, requireScope } from "../http/auth/caller.ts";
import { requireCredentials } from "../http/auth/identify.ts";
import { Authenticator } from "../http/authenticator.ts";
import type { ServiceSettings } from "../http/options.ts";
import { addressOf } from "../http/pipeline.ts";
import { statusOf } from "../http/problems.ts";
import { currentPath, linkTo, referringPath, safePath, seemsAtRoot } from "./mount.ts";
import { sendSignIn } from "./pages/sign-in.ts";
import { endSession, readSession, startSession } from "./session.ts";
import { readForm, SMALL_FORM_BYTES } from "./view.ts";

/** Signs users in and out, with the same authentication as the API. */
export class SignIn {
  readonly #authenticator = new Authenticator();
  readonly #settingsOf: (c: Context) => ServiceSettings;

  constructor(settingsOf: (c: Context) => ServiceSettings) {
    this.#settingsOf = settingsOf;
  }

  async #identify(c: Context, token: string | undefined): Promise<Caller> {
    const authorization = token && `Bearer ${token}`;
    const caller = await this.#authenticator.authenticate(
      this.#settingsOf(c),
      { authorization },
      addressOf(c),
    );
    requireScope(caller, "read");
    return caller;
  }

  readonly admit: MiddlewareHandler = async (c, next) => {
    try {
      c.set("millraceCaller", await this.#identify(c, await readSession(c, this.#settingsOf(c))));
    } catch (error) {
      if (!isMillraceError(error, "unauthenticated") && !isMillraceError(error, "forbidden")) {
        throw error;
      }
      const isAction = c.req.method === "POST";
      const path = isAction ? referringPath(c) : currentPath(c);
      // If the path was cut off, a redirect would lead out of the dashboard, but the form says why.
      if (!isAction && seemsAtRoot(c) && c.req.header("Accept")?.includes("text/html")) {
        return sendSignIn(c, { next: safePath(path) });
      }
      const query = { next: path === "/" ? "" : path, undone: isAction ? 1 : "" };
      return c.redirect(linkTo(c, "/sign-in", query), 303);
    }
    return next();
  };

  readonly form: Handler = (c) => {
    requireCredentials(this.#settingsOf(c).credentials);
    const { next, undone } = c.req.query();
    const problem = undone && "Your session had ended, so nothing was done. Sign in and try again.";
    return sendSignIn(c, { next: safePath(next), problem });
  };

  readonly submit: Handler = async (c) => {
    const { credentials, timeout } = this.#settingsOf(c);
    requireCredentials(credentials);
    const form = await readForm(c, { bodyLimit: SMALL_FORM_BYTES, timeout });
    const next = safePath(form.next);
    const token = (form.token ?? "").trim().replace(/^Bearer +/i, "");
    try {
      await this.#identify(c, token);
      await startSession(c, this.#settingsOf(c), token);
    } catch (error) {
      if (!isMillraceError(error) || statusOf(error) >= 500) throw error;
      return sendSignIn(c, { next, problem: formMessage(error) }, statusOf(error));
    }
    return c.redirect(linkTo(c, next), 303);
  };

  readonly signOut: Handler = (c) => {
    endSession(c);
    return c.redirect(linkTo(c, "/sign-in"), 303);
  };
}

// The API's errors mention the Authorization header, which a form does not have. JWT errors do not,
// so they pass through.
function formMessage({ code, message }: MillraceError): string {
  const isAboutHeader = code === "unauthenticated" && message.includes("Authorization");
  return isAboutHeader ? "That is not a token that this service knows." : message;
}
