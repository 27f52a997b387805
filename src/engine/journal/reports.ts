// Turns children's reports into the result of a `ctx.call`.
import type { Settled } from "../../core/job/flow-types.ts";
import type { Fault } from "../../core/job/step-error.ts";
import { decodeValue } from "../../core/values/json.ts";
import type { ReadLetter } from "../../producer/journal/letters.ts";
import type { SavedStep } from "./history.ts";
import type { Mailbox } from "./mailbox.ts";

/** What the children of one call have reported. */
export class Reports {
  readonly #mailbox: Mailbox;
  readonly #saved: SavedStep;
  readonly #children: readonly string[];

  constructor(mailbox: Mailbox, saved: SavedStep) {
    this.#mailbox = mailbox;
    this.#saved = saved;
    this.#children = saved.children ?? [];
  }

  /** In the order of the children: `undefined` for one that has not ended. */
  all(): (ReadLetter | undefined)[] {
    return this.#children.map((id, place) => this.#mailbox.successOf(id) ?? this.#failureAt(place));
  }

  placesWhere(matches: (report: ReadLetter | undefined) => unknown): number[] {
    return this.all().flatMap((report, place) => (matches(report) ? [place] : []));
  }

  /**
   * The result of a call that has succeeded. A member that is later retried by hand does not change
   * it.
   */
  result(): unknown {
    const { policy, failed } = this.#saved;
    const values = this.#children.map((id) =>
      decodeValue(this.#mailbox.successOf(id)?.value ?? null),
    );
    if (!policy) return values[0];
    // JSON has no `undefined` to put in a list.
    if (policy === "fail-fast") return values.map((value) => value ?? null);
    const failedPlaces = new Set(failed);
    return values.map(
      (value, place): Settled<unknown> =>
        failedPlaces.has(place)
          ? { status: "rejected", reason: structuredClone(this.#failureAt(place)?.error as Fault) }
          : { status: "fulfilled", value: value ?? null },
    );
  }

  #failureAt(place: number): ReadLetter | undefined {
    const failures = this.#mailbox.failuresOf(this.#children[place] as string);
    return failures[this.#saved.forgiven?.[place] ?? 0];
  }
}
