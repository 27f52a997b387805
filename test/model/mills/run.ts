import { createTestClock } from "millrace/testing";
import { expect } from "vitest";
import { pick } from "../explore.ts";
import { isLive } from "../reference/jobs.ts";
import { Shadow } from "../reference/shadow.ts";
import { flowOf, stepsLeftBehind, withPaths } from "./plans.ts";
import { Process, QUEUES } from "./process.ts";
import { expectCancelsToHaveSpread, expectOutcomes } from "./verdict.ts";
import { Witness } from "./witness.ts";

const MOST_WAKINGS = 400;
const isFlow = ({ name }) => name === "millrace.flow";

/** Plays one scenario on a client and two consumers. Every store call of theirs is checked too. */
export class MillRun {
  clock = createTestClock(Date.UTC(2030, 0, 1));
  /** The plan of each job that the client has started, by id. */
  roots = new Map();
  /** The ids of the jobs that the client has asked to cancel. */
  cancelled = new Set();
  /** Those of them that it asked to undo. */
  undone = new Set();
  /** The paths of the steps that it has asked to run again. */
  rerun = new Set();
  /** The paths of the roots that it has asked to retry. */
  retried = new Set();
  #signals = new Map();

  constructor({ clients, app, reach }, { limits, undoOnCancel }) {
    Object.assign(this, { limits, undoOnCancel, reach, real: clients.stores[0] });
    this.shadow = new Shadow(clients, this.clock, reach);
    this.wire = this.clock.track({ call: (...args) => this.shadow.call(...args) });
    this.witness = new Witness(app, (id) => this.jobs().find((job) => job.id === id));
    this.client = new Process(this, { client: 0, isImpatient: true });
    this.consumers = [0, 1].map((client) => new Process(this, { client }));
  }

  /** As the reference model has them, oldest first. Each audit shows that the store agrees. */
  jobs(matches) {
    const all = QUEUES.flatMap((queue) => this.shadow.queue(queue).all(matches));
    return all.sort((a, b) => (a.id < b.id ? -1 : 1));
  }

  /** `undefined` for the job of a flow that is nested in a plan. */
  planOf(job) {
    return this.roots.get(job.id) ?? (isFlow(job) ? undefined : JSON.parse(job.input));
  }

  crash(process) {
    const { client } = process;
    process.freeze();
    if (this.consumers[client] === process) this.consumers[client] = new Process(this, { client });
  }

  async play({ kind, losses = [], ...command }) {
    this.client.faults = structuredClone(losses);
    await this.#commands[kind](command);
    this.client.faults = [];
    await this.clock.advance(0);
    for (const queue of QUEUES) await this.shadow.audit(queue);
    expect(this.witness.breaches).toEqual([]);
  }

  #commands = {
    start: async ({ plan }) => {
      const root = withPaths(plan, `r${this.roots.size}`);
      const { mill } = this.client;
      const { job, input, ...options } = flowOf(root);
      const { id } = await (job ? mill.enqueue(job, input, options) : mill.start(flowOf(root)));
      this.roots.set(id, root);
    },
    drain: ({ consumer, queues, faults }) => {
      this.consumers[consumer].faults.push(...structuredClone(faults));
      for (const queue of queues) this.consumers[consumer].drain(queue);
    },
    jump: ({ by }) => this.clock.advance(by),
    thaw: ({ consumer }) => this.consumers[consumer].thaw(),
    crash: ({ consumer }) => this.crash(this.consumers[consumer]),
    sweep: () => this.client.mill.sweep(),
    signal: async ({ job: index, isSentTwice }) => {
      const job = pick(this.#wantingSignals(), index);
      if (job) await this.#signal(job, isSentTwice);
    },
    cancel: async ({ job: index, undo }) => {
      const known = this.jobs((job) => isLive(job) && this.planOf(job));
      // Half of them go to the oldest, which are the likeliest to have children.
      const job = pick(index % 2 ? known : known.reverse(), index >> 1);
      if (!job) return;
      this.cancelled.add(job.id);
      if ((await this.client.mill.cancel(job.id, { undo })) && undo) this.undone.add(job.id);
    },
    // Only from a last step, since an earlier one would start children and want signals anew.
    retryFromStep: async ({ job: index }) => {
      const lastOf = ({ id }) => this.roots.get(id)?.steps?.at(-1);
      const apt = this.jobs((job) => job.state === "succeeded" && lastOf(job)?.kind === "write");
      const job = pick(apt, index);
      if (!job) return;
      const { path } = lastOf(job);
      this.retried.add(this.planOf(job).path);
      if (await this.client.mill.retry(job.id, { fromStep: path })) this.rerun.add(path);
    },
    retry: async ({ job: index }) => {
      const stopped = this.jobs(({ state }) => state === "dead" || state === "cancelled");
      const roots = stopped.filter(({ id }) => this.roots.has(id));
      const job = pick(roots, index);
      if (!job) return;
      this.retried.add(this.planOf(job).path);
      await this.client.mill.retry(job.id);
    },
    repeat: async ({ sort, age }) => {
      const [operation, request] = this.shadow.earlierWrite(sort, age);
      this.reach(`${operation} is repeated late`);
      await this.wire.call(operation, request);
    },
  };

  #wantingSignals() {
    const waits = (job) => this.planOf(job).steps.filter(({ kind }) => kind === "signal").length;
    const workflows = this.jobs((job) => isLive(job) && job.name === "workflow");
    return workflows.filter((job) => waits(job) > (this.#signals.get(job.id) ?? 0));
  }

  async #signal(job, isSentTwice) {
    const { id, state, journal } = job;
    const number = (this.#signals.get(id) ?? 0) + 1;
    const options = isSentTwice ? { idempotencyKey: `${number}` } : {};
    const send = () => this.client.mill.signal(id, "go", number, options);
    this.reach(`a ${state} job is signalled`);
    if (await send()) this.#signals.set(id, number);
    if (isSentTwice) await send();
    // A workflow would show a second copy only if it had a wait to spare.
    const stored = [...journal.values()].filter(({ body }) => body.includes('"signal":"go"'));
    const read = stepsLeftBehind(job).filter(({ kind }) => kind === "signal");
    expect(stored.length + read.length, "a signal is stored once").toBe(this.#signals.get(id) ?? 0);
  }

  /** The faults end. Consumers then drain only when the store says that something is due. */
  async #runUntilIdle() {
    for (let wakings = 0; wakings < MOST_WAKINGS; wakings++) {
      await this.clock.advance(0);
      const due = [];
      for (const queue of QUEUES) {
        const [stats] = await this.wire.call("stats", { queue });
        if (stats?.nextDueAt) due.push({ queue, wait: stats.nextDueAt - this.clock.now() });
      }
      if (due.length === 0) return;
      const [{ queue, wait }] = due.sort((a, b) => a.wait - b.wait);
      await this.clock.advance(Math.max(wait, 100));
      for (const { queue: other, wait: its } of due)
        if (other === queue || its <= 0) this.consumers[wakings % 2].drain(other);
    }
    throw new Error(`The queues were still busy after ${MOST_WAKINGS} drains.`);
  }

  async finish() {
    for (const consumer of this.consumers) {
      consumer.faults = [];
      consumer.thaw();
    }
    await this.#runUntilIdle();
    expectCancelsToHaveSpread(this);
    // Each round gives some job a signal that it lacks, and a plan wants only so many.
    for (let jobs = this.#wantingSignals(); jobs.length > 0; jobs = this.#wantingSignals()) {
      this.client.faults = [{ kind: "lost reply", skip: 0 }];
      for (const job of jobs) await this.#signal(job);
      await this.#runUntilIdle();
    }
    // Few runs have succeeded by the time a drawn command could pick one.
    await this.play({ kind: "retryFromStep", job: 0 });
    await this.#runUntilIdle();
    await this.play({ kind: "jump", by: 0 });
    for (const queue of QUEUES) await this.shadow.auditRecords(queue);
    await expectOutcomes(this);
  }

  /** Leaves nothing running into the next run. */
  async stop() {
    for (const process of [this.client, ...this.consumers]) process.freeze();
    await this.clock.advance(0);
  }
}
