import { isMillraceError } from "../../core/errors.ts";
import { wallTime } from "../../core/support/clock.ts";
import type { Caller } from "./auth/caller.ts";
import { identify, type PresentedCredentials } from "./auth/identify.ts";
import type { ServiceSettings } from "./options.ts";
import { RateCounter } from "./rate-limit.ts";

/** Identifies the caller, and applies the rate limit. */
export class Authenticator {
  readonly #counter = new RateCounter();

  /**
   * Wrong credentials count against the client's address, so they cannot use up a real caller's
   * limit.
   */
  async authenticate(
    settings: ServiceSettings,
    presented: PresentedCredentials,
    address = "",
  ): Promise<Caller> {
    const now = wallTime(settings.runtime.clock);
    const caller = await identify(settings.credentials, presented, now).catch(
      async (error: unknown) => {
        if (isMillraceError(error, "unauthenticated")) await this.countAnonymous(settings, address);
        throw error;
      },
    );
    await this.countCaller(settings, caller);
    return caller;
  }

  countCaller(settings: ServiceSettings, { kind, name }: Caller): Promise<void> {
    return this.#count(settings, `${kind} ${name}`);
  }

  countAnonymous(settings: ServiceSettings, address = ""): Promise<void> {
    return this.#count(settings, `address ${address}`);
  }

  async #count({ rateLimit, runtime }: ServiceSettings, key: string): Promise<void> {
    if (rateLimit) await this.#counter.admit(rateLimit, key, runtime.clock.now());
  }
}
