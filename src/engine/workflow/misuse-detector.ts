import { MillraceError } from "../../core/errors.ts";
import { show } from "../../core/support/check.ts";
import { parseKey } from "../journal/records.ts";
import type { RunHost } from "./run-host.ts";

/** Reports ways of awaiting that lose work or confuse a replay. None is certain enough to fail the job. */
export class MisuseDetector {
  readonly #host: RunHost;
  /** The last step begun since the handler was given an outcome. It cannot be the loser of a race. */
  #lastBegun: string | undefined;
  readonly #neverAwaited = new Set<string>();
  #hasReported = false;

  constructor(host: RunHost) {
    this.#host = host;
  }

  /** `isOutOfTurn`: not in answer to an outcome, and while a step's function is running. */
  noteBegun(key: string, isOutOfTurn: boolean): void {
    if (isOutOfTurn) {
      this.#report(
        `began ${show(parseKey(key).name)} inside another step, or beside one after awaiting something ` +
          "that is not a step. A replay may skip it or give it the wrong result. Await only steps.",
      );
    }
    if (parseKey(key).kind === "spawn") return;
    this.#lastBegun = key;
    this.#neverAwaited.add(key);
  }

  noteAwaited(key: string): void {
    this.#neverAwaited.delete(key);
  }

  noteTurn(): void {
    this.#lastBegun = undefined;
  }

  noteReturned(): void {
    const [key = this.#lastBegun] = this.#neverAwaited;
    if (key === undefined) return;
    this.#report(
      `returned without waiting for ${show(parseKey(key).name)}, so that may not finish and nothing ` +
        "after it will run. Await every step.",
    );
  }

  noteAliveWhenSuspended(): void {
    this.#report(
      "was suspended while it awaited something that is not a step, so it may wait for too long or " +
        "for ever. Put that work in ctx.step().",
    );
  }

  #report(what: string): void {
    if (this.#hasReported) return;
    this.#hasReported = true;
    const { deps, job, queue } = this.#host;
    const message = `Job ${show(job.name)} (${job.id}) ${what}`;
    deps.reportError(new MillraceError("misused_step", message), queue);
  }
}
