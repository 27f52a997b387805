// Seeded random changes to a queue with limits, checked against the stored jobs after each step.

import type { StoredJob } from "../../store/admin.ts";
import type { Limits } from "../../store/limits.ts";
import type { Leased } from "../../store/queue.ts";
import { expectEqual } from "./expect.ts";
import { ackOf, type Cases, type Subject } from "./subject.ts";

const STEPS = 70;
const LIMITS: Record<string, Limits> = {
  "strict order": { perKey: 1 },
  "slots of both kinds": { limit: 4, perKey: 2 },
  "rates of both kinds": {
    perKey: 1,
    rate: { limit: 5, per: 300 },
    ratePerKey: { limit: 2, per: 200 },
  },
};

class RandomWalk {
  readonly #s: Subject;
  readonly #starts: { at: number; key: string | undefined }[] = [];
  readonly #ids: string[] = [];
  readonly #held: Leased[] = [];
  #seed: number;

  constructor(s: Subject, seed: number) {
    this.#s = s;
    this.#seed = seed;
  }

  #below(count: number): number {
    this.#seed = (this.#seed * 48_271) % 2_147_483_647;
    return this.#seed % count;
  }

  async step(): Promise<void> {
    const s = this.#s;
    const anyId = this.#ids[this.#below(this.#ids.length || 1)] ?? s.job().id;
    const delay = this.#below(3) === 0 ? this.#below(250) : 0;
    const [held] = this.#held.splice(this.#below(this.#held.length || 1), 1);
    const key = [undefined, "a", "a", "b", "c"][this.#below(5)];
    const unique = this.#below(4) === 0 ? { key: `${this.#below(2)}`, replaces: true } : undefined;
    this.#ids.push(await s.add({ key, delay, unique, priority: this.#below(2) }));
    const changes = [
      () => held && s.ack(held, { state: this.#below(3) ? "succeeded" : "dead" }),
      () => held && s.ack(held),
      () => held && s.retry(held, { delay: delay || null }),
      () => s.cancel(anyId),
      () => s.revive(anyId),
      () => s.amend(anyId, { delay }),
      () => s.sweep(),
    ];
    await changes[this.#below(changes.length)]?.();
    await s.clock.advance(this.#below(60));
    await this.#claim(1 + this.#below(4));
  }

  /** Drains the queue, and fails if any job is left unfinished. */
  async finish(): Promise<void> {
    const s = this.#s;
    for (let round = 0; round < 4 * STEPS; round++) {
      await s.store.ack({ queue: s.queue, acks: this.#held.splice(0).map((each) => ackOf(each)) });
      const wait = await s.dueIn();
      if (wait === null) break;
      await s.clock.advance(wait);
      await this.#claim(10);
    }
    const live = (await s.listAll()).filter(({ finishedAt }) => finishedAt === null);
    expectEqual(live, [], "the jobs left");
  }

  async #claim(limit: number): Promise<void> {
    const s = this.#s;
    const { jobs, held, now } = await s.claim({ limit, leaseFor: 400 });
    this.#held.push(...held);
    this.#starts.push(...jobs.map(({ key }) => ({ at: now, key })));
    const live = (await s.listAll()).filter(({ finishedAt }) => finishedAt === null);
    const rooms = live.map((job) => ({ job, room: this.#roomFor(job, live) }));
    expectEqual(
      rooms.filter(({ room }) => room < 0),
      [],
      "the jobs over a limit",
    );
    const couldRun = rooms.filter(({ job, room }) => job.state === "ready" && room > 0);
    if (jobs.length === 0) expectEqual(couldRun, [], "the jobs that an empty claim left");
  }

  #roomFor(job: StoredJob, live: readonly StoredJob[]): number {
    const { limit = Infinity, perKey = Infinity, rate, ratePerKey } = this.#s.limits;
    const now = this.#s.clock.now();
    const running = live.filter(({ state }) => state === "running");
    const rateRoom = (of: Limits["rate"], key?: string): number => {
      const counted = this.#starts.filter((each) => key === undefined || each.key === key);
      return of ? of.limit - counted.filter(({ at }) => at > now - of.per).length : Infinity;
    };
    const room = Math.min(limit - running.length, rateRoom(rate));
    if (job.key === null) return room;
    const holds = (other: StoredJob): boolean =>
      other.state === "running" || (perKey === 1 && other.startedAt !== null && other !== job);
    const holders = live.filter((other) => other.key === job.key && holds(other));
    return Math.min(room, perKey - holders.length, rateRoom(ratePerKey, job.key));
  }
}

export const shuffled: Cases = Object.fromEntries(
  Object.entries(LIMITS).map(([name, limits], index) => [
    `random changes break no limit and strand no job, with ${name}`,
    async (s: Subject): Promise<void> => {
      s.limits = limits;
      const walk = new RandomWalk(s, 20_301 + index);
      for (let step = 0; step < STEPS; step++) await walk.step();
      await walk.finish();
    },
  ]),
);
