import { expect } from "vitest";
import { isLive } from "../reference/jobs.ts";
import { Shadow } from "../reference/shadow.ts";
import { Requests } from "./requests.ts";

const QUEUE = "jobs";
const MOST_CLAIMS_TO_FINISH = 500;
// Enough for the dialects' bulk paths, for enqueues and for acks.
const CROWD = 100;

/** Plays one scenario as a queue's producers, consumers and operators, over a bad network. */
export class StoreRun {
  #now = Date.UTC(2030, 0, 1);

  constructor(clients, setup, reach) {
    const clock = { now: () => this.#now };
    this.shadow = new Shadow(clients, clock, reach);
    this.model = this.shadow.queue(QUEUE);
    this.requests = new Requests(setup, clock, this.model);
    Object.assign(this, { setup, reach });
  }

  async play(command) {
    const { kind } = command;
    if (kind === "jump") this.#now += command.by;
    else if (kind === "repeat") await this.#repeatLate(command);
    else if (kind === "crowd") await this.#crowd(command);
    else for (const call of this.requests[kind](command)) await this.#send(call, command);
    await this.shadow.audit(QUEUE);
  }

  async #send([operation, fields], { client, lost, extra } = {}) {
    const request = { queue: QUEUE, ...fields };
    let reply = await this.shadow.call(operation, request, client);
    if (lost) {
      this.reach(`the reply to ${operation} is lost`);
      this.#now += lost.after;
      reply = await this.shadow.call(operation, request, client);
    }
    if (operation === "claim" && extra !== "abandoned") this.requests.hold(request, reply);
    return reply;
  }

  /** An earlier call arrives once more, and nobody hears its reply. */
  async #repeatLate({ sort, age, client }) {
    const [operation, request] = this.shadow.earlierWrite(sort, age) ?? [];
    if (!operation) return;
    this.reach(`${operation} is repeated late`);
    await this.shadow.call(operation, request, client);
  }

  async #crowd(command) {
    // Under these, it would take a hundred claims to clear.
    const { limit, rate } = { ...this.setup.limits, ...this.model.overrides };
    if (limit || rate || !this.setup.crowds || this.model.jobs.size >= CROWD) return;
    await this.#send(this.requests.enqueuePlain(CROWD), command);
    const { jobs } = await this.#claimAndAck(command);
    if (jobs.length >= CROWD / 2) this.reach("a crowd is acked at once");
  }

  async #claimAndAck(command) {
    const [claim] = this.requests.claim({ limit: 2 * CROWD, leaseFor: 100 });
    const reply = await this.#send(claim, command);
    const { jobs } = reply;
    if (jobs.length > 0) await this.#send(this.requests.ackAll(claim[1], jobs, command), command);
    return reply;
  }

  /** A consumer that sleeps whenever the store says that it may must come to finish every job. */
  async finish() {
    await this.#send(["configure", { isPaused: false }]);
    for (let claims = 0; claims < MOST_CLAIMS_TO_FINISH; claims++) {
      const { jobs, nextDueAt } = await this.#claimAndAck({ keepFor: 60_000 });
      if (jobs.length > 0) continue;
      // A job that waits for ever can only be cancelled.
      const ids = this.model.all(({ state }) => state === "waiting").map(({ id }) => id);
      if (nextDueAt !== null) this.#now = Math.max(this.#now, nextDueAt);
      else if (ids.length > 0) await this.#send(this.requests.cancelAll(ids));
      else break;
    }
    expect(this.model.all(isLive), "every job finishes").toEqual([]);
    await this.shadow.audit(QUEUE);
    await this.shadow.auditRecords(QUEUE);
  }
}
