// What every request about a remote run's steps does: check the lease, save, and suspend the job.
import { MillraceError } from "../../core/errors.ts";
import { newToken } from "../../core/job/id.ts";
import { URGENT } from "../../producer/journal/letters.ts";
import { cancellationIn } from "../../producer/journal/notes.ts";
import { type Change, parseKey } from "../../producer/journal/records.ts";
import type { StoredJob } from "../../store/admin.ts";
import type { Refusal, Wait } from "../../store/queue.ts";
import type { Held } from "../drain/leases.ts";
import type { Outcome } from "../drain/outcome-rules.ts";
import type { History, SavedStep } from "../journal/history.ts";
import { readHistory } from "../journal/read.ts";
import { lengthOf } from "./lease.ts";
import { answerRefusal, type Lease, refusalError, shardOf } from "./refusals.ts";
import { RunJournal } from "./run-journal.ts";
import { repeatedWrite, toHeld } from "./running-jobs.ts";
import type { RemoteDeps, RemoteShard } from "./shard.ts";
import { type RemoteStep, toRemoteStep } from "./step-view.ts";

/** What to add to a step's record, if anything. */
export type Decide = (
  saved: SavedStep | undefined,
  history: History,
) => Promise<StepFields | undefined> | StepFields | undefined;

type StepFields = Partial<Omit<SavedStep, "seq" | "value">>;

const MOST_READINGS = 10;

/** One request of a remote worker about the steps of a job that it holds. */
export class RemoteRun {
  readonly shard: RemoteShard;
  /** The store's time, from before anything was read. Set by `renew`. */
  now = 0;
  readonly #deps: RemoteDeps;
  readonly #held: Lease;
  #job: StoredJob | undefined;

  constructor(deps: RemoteDeps, held: Lease) {
    this.shard = shardOf(deps, held);
    this.#deps = deps;
    this.#held = { id: held.id, lease: held.lease };
  }

  /** A claim with no room renews the lease, says whether it holds, and gives the store's time. */
  async renew(): Promise<Refusal | undefined> {
    const { name: queue, settings } = this.shard;
    const { limits, declaration } = settings;
    const request = {
      ...{ queue, limits, declaration, lease: newToken(), limit: 0, maxBytes: 1 },
      ...{ acks: [], retries: [], extensions: [this.#held] },
      leaseFor: lengthOf(this.#held.lease) ?? settings.lease,
    };
    const { now, refused } = await this.#deps.client.call((store) => store.claim(request));
    this.now = now;
    return refused[0];
  }

  async job(): Promise<StoredJob> {
    const ref = { queue: this.shard.name, id: this.#held.id };
    this.#job ??= (await this.#deps.client.call((store) => store.get(ref))) ?? undefined;
    if (!this.#job) throw refusalError(ref.id, "lost");
    return this.#job;
  }

  async throwIfRefused(refusal: Refusal | undefined): Promise<void> {
    if (!refusal) return;
    // A replaced job keeps its lease, and only handing it back queues it again.
    if (refusal.reason === "replaced")
      await this.#settle((job) => this.shard.rules.handedBack(job));
    throw await answerRefusal(this.#deps, this.shard.name, refusal);
  }

  /** A replacement empties the journal, but only a save would be refused for it. */
  async throwIfReplaced(): Promise<void> {
    const { state, startedAt } = await this.job();
    if (state === "running" && startedAt === null)
      await this.throwIfRefused({ ...this.#held, reason: "replaced" });
  }

  /** Only a load takes up a retry or a cancel. Without one, the run would go on as if neither had come. */
  async throwIfUnloaded({ mailbox, revivals, lastRetry }: History): Promise<void> {
    if (lastRetry <= revivals && !cancellationIn(mailbox, revivals)) return;
    // The cancel may have come during this request.
    await this.throwIfRefused(await this.renew());
    const message = `Job ${this.#held.id} has been retried or cancelled. Load its steps first, from its claim's stepsCursor.`;
    throw new MillraceError("invalid_request", message);
  }

  /** Ends the lease, at no cost to the job's attempts. */
  suspend(wait: Wait): Promise<void> {
    return this.#settle((job) => this.shard.rules.suspended(job, wait));
  }

  /** The change that adds `fields` to a step. If the journal has no room for it, the job dies. */
  async changeOf(
    journal: RunJournal,
    key: string,
    { startedAt = this.now, ...fields }: StepFields,
    value: string | null = null,
  ): Promise<Change> {
    const beginning = journal.history.steps.has(key) ? undefined : journal.beginning(startedAt);
    const change = { key, ...beginning, ...fields, finishedAt: fields.end && this.now };
    const error = journal.limitPassedBy(change, value);
    if (!error) return change;
    const { shard } = this;
    await this.#settle((job) => shard.rules.failed(job, shard.policyOf(job.claimed.name), error));
    throw error;
  }

  /**
   * Takes a step as far as it can go now. If it has not ended, the job is suspended until it may, and the
   * lease is over.
   */
  async advance(key: string, decide: Decide, onSaved?: () => void): Promise<RemoteStep> {
    const refusal = await this.renew();
    if (refusal?.reason === "lost") return this.#answerRepeat(key);
    await this.throwIfRefused(refusal);
    for (let readings = 0; readings < MOST_READINGS; readings++) {
      const journal = await RunJournal.readAll(this.#deps, this.shard.name, this.#held);
      const { history } = journal;
      await this.throwIfUnloaded(history);
      const saved = history.steps.get(key);
      const fields = saved?.end ? undefined : await decide(saved, history);
      if (fields) {
        const refused = await journal.decide(await this.changeOf(journal, key, fields));
        if (refused === "overtaken") continue;
        await this.throwIfRefused(refused);
        onSaved?.();
      }
      const { end, until = null } = history.steps.get(key) as SavedStep;
      // The store readies the job at once if a signal has come since the journal was read.
      const mail = parseKey(key).kind === "waitFor" ? history.mailbox.mail + URGENT : null;
      if (!end) await this.suspend({ until, mail });
      return toRemoteStep(history, key);
    }
    const message = `Other requests kept changing the steps of job ${this.#held.id}. Try again.`;
    throw new MillraceError("service_unavailable", message);
  }

  /** The lease is over. That may be because this same request suspended the job, and its answer was lost. */
  async #answerRepeat(key: string): Promise<RemoteStep> {
    const { id } = this.#held;
    const history = await readHistory(this.#deps.client, { queue: this.shard.name, id });
    const saved = history.steps.get(key);
    if (!saved || saved.end) throw refusalError(id, "lost");
    const [refused] = await this.shard.write([repeatedWrite(this.#held, "waiting")]);
    await this.throwIfRefused(refused);
    return toRemoteStep(history, key);
  }

  async #settle(decide: (job: Held) => Outcome<Held>): Promise<void> {
    const job = toHeld(await this.job(), this.#held.lease, this.#deps.clock);
    const [refused] = await this.shard.settle([decide(job)]);
    if (refused) throw await answerRefusal(this.#deps, this.shard.name, refused);
  }
}
