import { isMillraceError } from "../../core/errors.ts";
import type { Caller } from "./auth/caller.ts";
import { identify, type PresentedCredentials } from "./auth/identify.ts";
import type { ServiceSettings } from "./options.ts";
import { RateCounter } from "./rate-limit.ts";

/** Finds out who is calling, and counts the request against them. */
export class Authenticator {
  readonly #counter = new RateCounter();

  /** Wrong credentials count against their address, and so cannot use up a real caller's share. */
  async authenticate(
    settings: ServiceSettings,
    presented: PresentedCredentials,
    address = "",
  ): Promise<Caller> {
    const now = settings.runtime.clock.now();
    const caller = await identify(settings.credentials, presented, now).catch(
      async (error: unknown) => {
        if (isMillraceError(error, "unauthenticated")) await this.countAnonymous(settings, address);
        throw error;
      },
    );
    await this.#count(settings, `${caller.kind} ${caller.name}`);
    return caller;
  }

  countAnonymous(settings: ServiceSettings, address = ""): Promise<void> {
    return this.#count(settings, `address ${address}`);
  }

  async #count({ rateLimit, runtime }: ServiceSettings, key: string): Promise<void> {
    if (rateLimit) await this.#counter.admit(rateLimit, key, runtime.clock.now());
  }
}
