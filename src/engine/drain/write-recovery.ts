// Orders a consumer's calls while the store is full or read-only.
import { LONGEST_RETRY_DELAY } from "../../store/retry.ts";

// Long enough for every consumer that is waiting for the store to try it again.
const TIME_FOR_OTHERS = 1.5 * LONGEST_RETRY_DELAY;

/**
 * After a refused write, the next call only renews leases. A full store often takes that, though not
 * the outcomes sent with it. If renewals were refused too, every consumer's leases may have run out,
 * and a claim or a sweep would take their jobs. So those wait until the others have renewed.
 */
export class WriteRecovery {
  /** No claim or sweep is made before this. It is `Infinity` until a renewal has been stored. */
  claimsFrom = 0;
  readonly #lease: number;
  #unrenewedSince: number | undefined;
  #othersRenewBy = 0;

  constructor(lease: number) {
    this.#lease = lease;
  }

  get mustRenew(): boolean {
    return this.claimsFrom === Infinity;
  }

  mayHaveLapsed(now: number): boolean {
    return this.#unrenewedSince !== undefined || now < this.#othersRenewBy;
  }

  noteRefused(now: number, { wasRenewal }: { wasRenewal: boolean }): void {
    this.claimsFrom = Infinity;
    if (wasRenewal) this.#unrenewedSince ??= now;
  }

  /** `retryAt` is when the call that was refused would be sent again in any case. */
  noteRenewed(now: number, retryAt = now): void {
    if (!this.mustRenew) return;
    // A lease has two thirds left when it is first due for renewal.
    if (now - (this.#unrenewedSince ?? now) >= this.#lease / 3)
      this.#othersRenewBy = now + TIME_FOR_OTHERS;
    this.claimsFrom = Math.max(retryAt, this.#othersRenewBy);
    this.#unrenewedSince = undefined;
  }
}
