// A signature covers the body, so a body may have to be held before its sender is known. This bounds their total.
import { type BodyLimits, readBytes } from "../../http/body.ts";
import { SqsError } from "../errors.ts";

/** In multiples of the body limit. */
const MOST_HELD = 6;
// Smaller bodies are not counted, so that strangers who use up the room cannot stop ordinary requests.
const LARGEST_FREE = 64 * 1024;

export class UnverifiedBodies {
  readonly #held = new Set<{ size: number; until: number }>();

  async read(
    body: AsyncIterable<Uint8Array>,
    limits: BodyLimits,
    now: number,
  ): Promise<Uint8Array> {
    const own = { size: 0, until: now + limits.timeout };
    const allow = (size: number): void => {
      if (size <= LARGEST_FREE) return;
      own.size = size;
      this.#held.add(own);
      if (this.#total(now) <= MOST_HELD * limits.bodyLimit) return;
      // At once, or the others that are arriving would all be refused too.
      this.#held.delete(own);
      throw new SqsError("ServiceUnavailable", "Too many large requests are arriving. Try again.");
    };
    try {
      return await readBytes(body, limits, allow);
    } finally {
      this.#held.delete(own);
    }
  }

  #total(now: number): number {
    let total = 0;
    for (const each of this.#held) {
      // On Workers, a request that is cancelled never reaches its `finally`.
      if (each.until < now) this.#held.delete(each);
      else total += each.size;
    }
    return total;
  }
}
