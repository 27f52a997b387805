// Decides what input a handler gets, and pins it once the run saves a step.
import { messageOf } from "../../core/errors.ts";
import { validateInput } from "../../core/job/input.ts";
import type { JobSpec } from "../../core/job/spec.ts";
import { within } from "../../core/support/clock.ts";
import { decodeValue } from "../../core/values/json.ts";
import { formatPath } from "../../core/values/path.ts";
import { restoreSnapshot, type Snapshot, takeSnapshot } from "../../core/values/snapshot.ts";
import type { History } from "../journal/history.ts";
import { fitForPin, type Pin, pinEntry, pinOf, withPin } from "../journal/pin.ts";
import type { RunHost, SaveContents, WorkflowDeps } from "../workflow/run-host.ts";
import type { JournalClient } from "./journal-client.ts";
import type { HeldJob } from "./leases.ts";

const warnedOfGaps = new WeakSet<JobSpec>();

export class AttemptInput {
  readonly #deps: WorkflowDeps;
  readonly #job: HeldJob;
  readonly #spec: JobSpec;
  /** Of the schema's output. Taken before the handler runs, since that may change it. */
  #snapshot: Snapshot | undefined;
  #needsPin = true;

  constructor(deps: WorkflowDeps, job: HeldJob, spec: JobSpec) {
    this.#deps = deps;
    this.#job = job;
    this.#spec = spec;
  }

  get stored(): unknown {
    return decodeValue(this.#job.claimed.input);
  }

  /** Rejects if the schema is needed, and refuses or throws. While undoing, it never rejects. */
  async resolve(pin: Pin | undefined, isUndoing: boolean): Promise<unknown> {
    this.#needsPin = pin === undefined;
    if (pin === "stored") return this.stored;
    if (pin && !pin.hasGaps) return restoreSnapshot(pin.format, pin.output);
    const output = await (isUndoing ? this.#validateForUndo() : this.#validate());
    return pin ? restoreSnapshot(pin.format, pin.output, output) : output;
  }

  async #validate(): Promise<unknown> {
    const { name, schema, batch } = this.#spec;
    if (!schema) return this.stored;
    const output = await validateInput(name, schema, this.stored);
    const isAbsent = output === undefined && this.#job.claimed.input === null;
    if (this.#needsPin && !batch && !isAbsent) this.#snapshot = takeSnapshot(output);
    return output;
  }

  /** Only a replay reaches the undos, so failing the schema's output it gets the stored input. */
  async #validateForUndo(): Promise<unknown> {
    const { clock, log } = this.#deps;
    try {
      return await within(clock, this.#spec.timeout / 2, this.#validate(), () => {
        throw new Error("The schema gave no answer.");
      });
    } catch (error) {
      // Not pinned, so that a retry asks the schema again.
      this.#needsPin = false;
      const fields = { ...this.#logFields, error: messageOf(error) };
      log.warn("Undoing with the input as it is stored, since its schema failed", fields);
      return this.stored;
    }
  }

  /** Pins a run whose steps were saved by a release that knew no pins. */
  async pinIfBegun({ steps }: History, journals: JournalClient): Promise<void> {
    const [key] = steps.keys();
    if (!this.#needsPin || key === undefined) return;
    const { claimed, lease } = this.#job;
    const entries = [pinEntry(this.#pin(), key)];
    this.#needsPin = !!(await journals.save(() => ({ id: claimed.id, lease, entries, sends: [] })));
  }

  /** The host, but adding the pin to what it saves until one such save has been stored. */
  pinning(host: RunHost): RunHost {
    if (!this.#needsPin) return host;
    let isSent = false;
    const add = (contents: SaveContents): SaveContents => {
      const entries = this.#needsPin ? withPin(contents.entries, () => this.#pin()) : undefined;
      isSent = entries !== undefined;
      return entries ? { ...contents, entries } : contents;
    };
    // A run makes one such call at a time.
    return {
      ...host,
      save: async (collect) => {
        await host.save(() => add(collect()));
        if (isSent) this.#needsPin = false;
      },
      commit: async (statements, contents) => {
        const isApplied = await host.commit(statements, add(contents));
        if (isSent && isApplied) this.#needsPin = false;
        return isApplied;
      },
    };
  }

  #pin(): Pin {
    const taken = this.#snapshot;
    if (!taken || (taken.format === "json" && taken.text === this.#job.claimed.input?.trimEnd()))
      return "stored";
    const snapshot = fitForPin(taken);
    if (snapshot.gaps.length > 0) this.#warnOfGaps(snapshot);
    return pinOf(snapshot);
  }

  #warnOfGaps({ gaps }: Snapshot): void {
    if (warnedOfGaps.has(this.#spec)) return;
    warnedOfGaps.add(this.#spec);
    const parts = gaps.slice(0, 5).map((path) => formatPath("input", path));
    this.#deps.log.warn(
      "Part of a workflow's input cannot be saved, so its schema makes that part anew on each " +
        "replay. Have the schema give data, under 1.8 MB, and build instances in the handler",
      { ...this.#logFields, parts: parts.join(", ") },
    );
  }

  get #logFields(): Record<string, string> {
    return { jobId: this.#job.claimed.id, job: this.#spec.name };
  }
}
