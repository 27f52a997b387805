// `ctx.call` and `ctx.spawn`: steps that start child jobs.
import { isMillraceError } from "../../core/errors.ts";
import { faultOf } from "../../core/job/step-error.ts";
import type { ReadLetter } from "../../producer/journal/letters.ts";
import { cancelMessages, jobMessages } from "../../producer/outbox/messages.ts";
import { storeJobs } from "../../producer/store-jobs.ts";
import type { ChildGroup, Member } from "../flow/members.ts";
import type { SavedStep } from "../journal/history.ts";
import { Reports } from "../journal/reports.ts";
import { childJobs } from "./children.ts";
import type { Run, StepHandle } from "./run.ts";

export interface CallSpec {
  /** A function, since a replay has no need to list the members again. */
  group(): ChildGroup;
  hasUndo?: true;
}

/** Starts a call's children, and waits for them. */
export class ChildCall {
  readonly #run: Run;
  readonly #handle: StepHandle;
  readonly #spec: CallSpec;

  constructor(run: Run, handle: StepHandle, spec: CallSpec) {
    this.#run = run;
    this.#handle = handle;
    this.#spec = spec;
  }

  start(): void {
    const { revivals, death } = this.#run.history;
    const saved = this.#handle.saved();
    if (!saved) this.#waitAfter(this.#startChildren());
    else if (saved.revivals === revivals || death) this.#wait();
    else this.#waitAfter(this.#revive(this.#reports.placesWhere((report) => report?.error)));
  }

  get #saved(): SavedStep {
    return this.#handle.saved() as SavedStep;
  }

  get #reports(): Reports {
    return new Reports(this.#run.history.mailbox, this.#saved);
  }

  #waitAfter(starting: Promise<void>): void {
    this.#run.keepBusyUntil(starting.then(() => this.#wait(), failWith(this.#handle)));
  }

  async #startChildren(): Promise<void> {
    const { members, policy } = this.#spec.group();
    const jobs = await childJobs(this.#run.host, members, policy ?? "fail-fast");
    const { revivals } = this.#run.history;
    const children = jobs.map(({ id }) => id);
    const forgiven = this.#handle.saved() && {};
    const fields = { children, policy, hasUndo: this.#spec.hasUndo, revivals, forgiven };
    void this.#handle.write(fields, { sends: jobMessages(jobs) });
  }

  /**
   * Runs failed children again under the same ids, so they keep their saved steps. A deleted one is
   * made anew.
   */
  async #revive(places: readonly number[]): Promise<void> {
    const { mailbox, revivals } = this.#run.history;
    const { children = [], policy } = this.#saved;
    const { members } = this.#spec.group();
    if (members.length !== children.length) return this.#startChildren();
    const forgiven = { ...this.#saved.forgiven };
    for (const place of places)
      forgiven[place] = mailbox.failuresOf(children[place] as string).length;
    const again = places.map((place) => members[place] as Member);
    const made = await childJobs(this.#run.host, again, policy ?? "fail-fast");
    const jobs = made.map((job, index) => ({
      ...job,
      id: children[places[index] as number] as string,
    }));
    void this.#handle.write(
      { forgiven, revivals },
      { sends: jobMessages(jobs, { revives: true }) },
    );
  }

  /**
   * Whether the report is of a cancel by this run from before it was retried. The child must then
   * be revived.
   */
  readonly #isOutdated = (report: ReadLetter | undefined): boolean =>
    report?.isByParent === true && !this.#run.history.death;

  /** The first report that the call must act on without waiting for the rest. */
  #firstUrgent(): ReadLetter | undefined {
    const failsFast = this.#saved.policy !== "collect-all";
    return this.#reports
      .all()
      .filter((report) => (failsFast && report?.error) || this.#isOutdated(report))
      .sort((a, b) => (a?.at ?? 0) - (b?.at ?? 0))[0];
  }

  #wait(): void {
    if (!this.#handle.saved()) return;
    const lastAt = (): number =>
      this.#reports
        .all()
        .reduce((last, report) => Math.max(last, report?.at ?? Infinity), this.#saved.startedAt);
    this.#run.wait({
      mail: {
        cameAt: () => this.#firstUrgent()?.at ?? lastAt(),
        missing: () => this.#reports.placesWhere((report) => !report).length,
      },
      onEnd: () => this.#act(),
    });
  }

  #act(): void {
    const [urgent, reports] = [this.#firstUrgent(), this.#reports];
    if (this.#isOutdated(urgent)) {
      this.#waitAfter(this.#revive(reports.placesWhere(this.#isOutdated)));
    } else if (urgent) {
      const { children = [] } = this.#saved;
      const unfinished = reports
        .placesWhere((report) => !report)
        .map((place) => children[place] as string);
      void this.#handle.write(
        { end: "failed", error: urgent.error },
        { sends: cancelMessages(unfinished) },
      );
    } else {
      const failed = reports.placesWhere((report) => report?.error);
      void this.#handle.write({ end: "succeeded", ...(failed.length > 0 && { failed }) });
    }
  }
}

export function startSpawn(run: Run, handle: StepHandle, member: () => Member): void {
  const spawn = async (): Promise<void> => {
    if (!handle.saved()) {
      const jobs = await childJobs(run.host, [member()], "detached");
      const children = jobs.map(({ id }) => id);
      if (!(await handle.write({ children }, { sends: jobMessages(jobs) }))) return;
      // The outbox will store the child in any case. Do it now too, since the handler may use the
      // id at once.
      await storeJobs(run.host.deps.batcher, jobs).catch(() => {});
    }
    await handle.write({ end: "succeeded" });
  };
  run.keepBusyUntil(spawn().catch(failWith(handle)));
}

/** A child that can never be made fails its step. Any other fault fails only this attempt. */
function failWith(handle: StepHandle): (error: unknown) => Promise<boolean> {
  return (error) =>
    isMillraceError(error) && /^(invalid_|value_too_large)/.test(error.code)
      ? handle.write({ end: "failed", error: faultOf(error) })
      : Promise.reject(error);
}
