import type { Consumer, Runtime } from "../../client/runtime.ts";
import { counted, roughly } from "../../doctor/words.ts";
import { type DrainBudget, resolveLimits } from "../../drain/options.ts";
import { type DrainReport, mergeReports } from "../../drain/report.ts";
import { QueueRounds } from "../../hosts/queue-rounds.ts";
import { ServedQueues } from "../../hosts/served-queues.ts";
import { DEFAULT_QUEUE } from "../../job/names.ts";
import { type Millrace, runtimeOf } from "../../mill.ts";
import { stopOnSignals } from "../../node/stop-signals.ts";
import { queueOfShard } from "../../store/shards.ts";
import { DAY, SECOND } from "../../support/duration.ts";
import { EXIT } from "../failure.ts";
import type { Session } from "../session.ts";
import { table } from "../terminal/table.ts";
import type { RunOptions } from "./running.ts";
import { surviveStrayRejections } from "./work.ts";

const NO_BUDGET = 3650 * DAY;

export async function drain(
  session: Session,
  mill: Millrace,
  options: RunOptions & DrainBudget,
): Promise<void> {
  const { queue, grace = 30 * SECOND, budget = NO_BUDGET, maxJobs } = options;
  const runtime = runtimeOf(mill);
  const served = new ServedQueues(runtime, queue, "millrace drain");
  resolveLimits({ budget, maxJobs });
  const run = new DrainRun(runtime, served, { budget, maxJobs });
  surviveStrayRejections(mill);
  const stopListening = stopOnSignals(runtime, run, grace);
  await runtime
    .consume(run, async () => {
      await mill.sweep();
      await run.untilIdle();
      await served.warnOfOthers();
    })
    .finally(stopListening);
  report(session, run.reports);
  if (run.isStopped) session.exitCode = EXIT.interrupted;
}

/** Drains the queues side by side, and again whenever one's jobs give another work. */
class DrainRun implements Consumer {
  readonly reports: Record<string, DrainReport> = {};
  isStopped = false;
  readonly #runtime: Runtime;
  readonly #served: ServedQueues;
  readonly #rounds: Map<string, QueueRounds>;
  readonly #underWay = new Map<string, Promise<void>>();
  readonly #woken = new Set<string>();
  readonly #faults: unknown[] = [];

  constructor(runtime: Runtime, served: ServedQueues, budget: DrainBudget) {
    this.#runtime = runtime;
    this.#served = served;
    const names = served.mayAdoptFlows ? [...served.names, DEFAULT_QUEUE] : served.names;
    this.#rounds = new Map(names.map((queue) => [queue, new QueueRounds(runtime, queue, budget)]));
  }

  async untilIdle(): Promise<void> {
    const onWake = (shard: string): void => this.#wake(queueOfShard(shard));
    for (const queue of this.#rounds.keys()) this.#wake(queue);
    this.#runtime.wakeListeners.add(onWake);
    while (this.#underWay.size > 0) await Promise.all(this.#underWay.values());
    this.#runtime.wakeListeners.delete(onWake);
    if (this.#faults.length > 0) throw this.#faults[0];
  }

  stop(grace: number): void {
    this.isStopped = true;
    for (const consumer of this.#runtime.consumers.keys())
      if (consumer !== this) consumer.stop(grace);
  }

  #wake(queue: string): void {
    const rounds = this.#rounds.get(queue);
    if (!rounds || this.isStopped) return;
    if (this.#underWay.has(queue)) {
      this.#woken.add(queue);
      return;
    }
    const draining = this.#drain(queue, rounds)
      .catch((fault: unknown) => void this.#faults.push(fault))
      .then(() => {
        this.#underWay.delete(queue);
        if (this.#woken.delete(queue) && this.#faults.length === 0) this.#wake(queue);
      });
    this.#underWay.set(queue, draining);
  }

  async #drain(queue: string, rounds: QueueRounds): Promise<void> {
    const isOurs = this.#served.names.includes(queue) || (await this.#served.adoptsFlows());
    if (isOurs && !this.isStopped) await rounds.drain();
    if (rounds.report) this.reports[queue] = rounds.report;
  }
}

function report({ terminal }: Session, queues: Record<string, DrainReport>): void {
  const total = mergeReports(Object.values(queues));
  const rows = Object.entries(queues).map(([queue, each]) => [
    ...[queue, each.succeeded, each.retried, each.dead],
    ...[each.suspended + each.snoozed + each.deferred || "", each.handedBack || ""],
    each.nextDueIn === null
      ? ""
      : each.nextDueIn < SECOND
        ? "now"
        : `in ${roughly(each.nextDueIn)}`,
  ]);
  const headings = ["QUEUE", "SUCCEEDED", "TO RETRY", "DEAD", "PUT OFF", "HANDED BACK", "NEXT DUE"];
  terminal.show({ ...total, queues }, table(headings, rows));
  if (total.dead > 0)
    terminal.aside(`${counted(total.dead, "job")} died. "millrace dead list" shows why.`);
  if (total.deferred > 0)
    terminal.warn(
      `The module has no job named ${total.unknownJobs.join(" or ")}, so those were put off.`,
    );
}
