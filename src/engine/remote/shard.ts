// Checks a remote worker's queue, and stores the outcomes of its jobs.
import { MillraceError } from "../../core/errors.ts";
import { checkQueueName } from "../../core/job/names.ts";
import { resolveRetry } from "../../core/job/retry-policy.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import type { JobPolicy, JobSpec } from "../../core/job/spec.ts";
import { checkText, show } from "../../core/support/check.ts";
import { type Duration, parseDuration } from "../../core/support/duration.ts";
import { flushOutbox } from "../../producer/outbox/flush.ts";
import { RELAY_QUEUE } from "../../producer/publish.ts";
import type { ShardRouter } from "../../producer/shard-router.ts";
import { consumerName } from "../../store/consumer-name.ts";
import type { Refusal } from "../../store/queue.ts";
import type { Held } from "../drain/leases.ts";
import type { MaintenanceDeps } from "../drain/maintenance.ts";
import { OutcomeReporter } from "../drain/outcome-reporter.ts";
import { type Outcome, type OutcomeDeps, OutcomeRules } from "../drain/outcome-rules.ts";
import type { QueueSettings } from "../queue-settings.ts";
import { LONGEST_LEASE } from "./lease.ts";

export interface RemoteDeps extends OutcomeDeps, MaintenanceDeps {
  router: ShardRouter;
  specs: ReadonlyMap<string, JobSpec>;
}

const LONGEST_WORKER_NAME = 100;

export function isClaimable({ queues, notifier }: RemoteDeps, queue: string): boolean {
  if (queues.roles.isRemote(queue)) return true;
  const isTaken = queues.roles.hasHandlers(queue) || queue === RELAY_QUEUE;
  // On Workers every queue that is not remote has a consumer, even if no job names it.
  return !isTaken && !notifier.relay;
}

export function checkClaimable(deps: RemoteDeps, queue: string): void {
  if (isClaimable(deps, checkQueueName(queue))) return;
  throw new MillraceError(
    "not_remote",
    `The service runs queue ${show(queue)} itself. Give remote workers ` +
      (deps.queues.roles.hasRemote
        ? "another queue."
        : "a queue of their own, and list it in remoteQueues."),
  );
}

/**
 * The name of a worker that gives none: its credentials' name, made safe, since that can be any
 * text.
 */
export function workerOf({ name }: { name: string }): string | undefined {
  return name.replace(/[^ -~]/g, "?").slice(0, LONGEST_WORKER_NAME) || undefined;
}

export function remoteConsumer(worker = "unnamed"): string {
  return consumerName("remote", checkText(worker, "worker", LONGEST_WORKER_NAME));
}

/** One shard, for one call of a remote worker. It decides outcomes by the same rules as a drain. */
export class RemoteShard {
  readonly name: string;
  readonly settings: QueueSettings;
  readonly rules: OutcomeRules;
  readonly #deps: RemoteDeps;

  constructor(deps: RemoteDeps, name: string) {
    checkClaimable(deps, queueOfShard(name));
    this.#deps = deps;
    this.name = name;
    this.settings = deps.queues.settingsFor(name);
    this.rules = new OutcomeRules(deps, this.settings);
  }

  leaseFor(asked: Duration | undefined, usual = this.settings.lease): number {
    if (asked === undefined) return usual;
    const length = parseDuration(asked, "leaseFor", 50);
    if (length <= LONGEST_LEASE) return length;
    throw new MillraceError(
      "invalid_option",
      "leaseFor must be 12 hours or less. Extend it as you go.",
    );
  }

  policyOf(name: string): JobPolicy {
    return this.#deps.specs.get(name) ?? { name, retry: resolveRetry({}, "retry") };
  }

  /** Writes the outcomes, and does what follows from those that the store accepts. */
  async settle(outcomes: readonly Outcome<Held>[]): Promise<Refusal[]> {
    const refused = await this.write(outcomes);
    const accepted = outcomes.filter(({ write }) => !refused.some(({ id }) => id === write.id));
    const reporter = new OutcomeReporter(this.#deps, this.settings.queue);
    for (const outcome of accepted) reporter.report(outcome);
    // A stale lease must not free the slot of the worker that now has the job.
    const replaced = refused.filter(({ reason }) => reason === "replaced");
    const changed = [...accepted.map(({ write }) => write), ...replaced].map(({ id }) => id);
    await Promise.all([
      reporter.hooksFinished(),
      accepted.some(({ write }) => "sends" in write && write.sends?.length) && this.#flushOutbox(),
      this.#deps.notifier.notify({ shard: this.name, changed, areSettled: true, hasWork: true }),
    ]);
    return refused;
  }

  async write(outcomes: readonly Outcome<Held>[]): Promise<Refusal[]> {
    const queue = this.name;
    const acks = outcomes.flatMap(({ write }) => ("state" in write ? [write] : []));
    const retries = outcomes.flatMap(({ write }) => ("state" in write ? [] : [write]));
    const refused: Refusal[] = [];
    if (acks.length > 0)
      refused.push(...(await this.#deps.client.call((store) => store.ack({ queue, acks }))));
    if (retries.length > 0)
      refused.push(...(await this.#deps.client.call((store) => store.retry({ queue, retries }))));
    return refused;
  }

  // A fault is only reported: the outcome is stored, and the next claim or sweep delivers the outbox.
  async #flushOutbox(): Promise<void> {
    await flushOutbox(this.#deps, this.name).catch((error: MillraceError) =>
      this.#deps.reportError(error, this.settings.queue),
    );
  }
}
