// Checks signals as a run comes to take them, since their sender may not have had the job's definition.
import { messageOf } from "../../core/errors.ts";
import { checkSignal } from "../../core/job/signals.ts";
import type { ReadLetter } from "../../producer/journal/letters.ts";
import type { Run } from "./run.ts";

export class SignalChecks {
  readonly #run: Run;
  readonly #begun = new Set<ReadLetter>();
  readonly #outputs = new Map<ReadLetter, string | null>();

  constructor(run: Run) {
    this.#run = run;
  }

  /** If not, it is being checked, and the run is woken afterwards. */
  hasPassed(letter: ReadLetter): boolean {
    if (!this.#begun.has(letter)) this.#run.keepBusyUntil(this.#check(letter));
    return this.#outputs.has(letter);
  }

  /** What to save with the wait, so that no replay runs the schema. `null` if the letter holds the same. */
  outputOf(letter: ReadLetter): string | null {
    const output = this.#outputs.get(letter) ?? null;
    return output === letter.value ? null : output;
  }

  async #check(letter: ReadLetter): Promise<void> {
    const { host, history } = this.#run;
    const signal = letter.signal as string;
    this.#begun.add(letter);
    try {
      this.#outputs.set(letter, await checkSignal(host.spec, signal, letter.value));
    } catch (error) {
      // Only for this attempt: the sender may be newer code, whose consumers will accept it.
      history.mailbox.passOver(letter.name);
      const { job, queue } = host;
      const fields = { jobId: job.id, job: job.name, queue, signal, error: messageOf(error) };
      host.deps.log.warn("Signal was passed over, since its schema refuses it", fields);
    }
  }
}
