// Cases whose cost must follow their work. Each runs on any store, in Node or in workerd.
import { createMillrace, defineJob, type Millrace, type Store } from "../../src/index.ts";
import { createTestClock, type TestClock } from "../../src/testing/clock.ts";

export interface Cost {
  calls: number;
  ms: number;
  /** Only where the store counts them. */
  rowsRead?: number;
}

export interface Size {
  jobs: number;
  queues: number;
}

export interface Rig {
  open(clock: TestClock): Store;
  /** The running total. */
  rowsRead?(): number;
  /** Runs `work()`, which only Node has. */
  work?(mill: Millrace, signal: AbortSignal): Promise<void>;
}

const quiet = { debug() {}, info() {}, warn() {}, error: console.error };
const namesOf = (count: number): string[] => Array.from({ length: count }, (_, n) => `q${n}`);

class Trial {
  readonly clock = createTestClock();
  readonly started: unknown[] = [];
  readonly job = defineJob({ name: "job", run: (input: unknown) => void this.started.push(input) });
  readonly rig: Rig;
  readonly #mills: Millrace[] = [];
  #calls = 0;

  constructor(rig: Rig) {
    this.rig = rig;
  }

  mill(options: Pick<Parameters<typeof createMillrace>[0], "queues" | "schedules"> = {}): Millrace {
    const store = new Proxy(this.clock.track(this.rig.open(this.clock)), {
      get: (target, name) => {
        const member: unknown = Reflect.get(target, name);
        if (typeof member !== "function") return member;
        return (request: unknown) => ++this.#calls && member.call(target, request);
      },
    });
    const mill = createMillrace({
      ...options,
      store,
      clock: this.clock,
      jobs: [this.job],
      log: quiet,
    });
    this.#mills.push(mill);
    return mill;
  }

  /** Makes queues that the store knows, and that have no jobs. */
  async addIdleQueues(mill: Millrace, count: number): Promise<void> {
    for (const queue of namesOf(count)) await mill.resume(queue);
  }

  async measure(action: () => Promise<unknown>): Promise<Cost> {
    const [calls, rows, start] = [this.#calls, this.rig.rowsRead?.(), performance.now()];
    await action();
    const cost = { calls: this.#calls - calls, ms: performance.now() - start };
    return rows === undefined ? cost : { ...cost, rowsRead: (this.rig.rowsRead?.() ?? 0) - rows };
  }

  async close(): Promise<void> {
    await Promise.all(this.#mills.map((mill) => mill.close()));
  }
}

function check(isSo: boolean, fault: string): void {
  if (!isSo) throw new Error(fault);
}

/** Each is given the usual size, and what to multiply the part that grows by. */
const CASES = {
  async retention(trial: Trial, { jobs, queues }: Size, times: number): Promise<Cost> {
    const mill = trial.mill();
    await trial.addIdleQueues(mill, queues * times);
    await mill.enqueueMany(trial.job, Array(jobs).fill(0));
    await mill.drain();
    await trial.clock.advance("1d");
    return trial.measure(async () => {
      const { deleted } = await mill.sweep();
      check(deleted === jobs, `The sweep deleted ${deleted} of ${jobs} jobs.`);
    });
  },

  async idle(trial: Trial, { queues }: Size, times: number): Promise<Cost> {
    const mill = trial.mill({
      queues: Object.fromEntries(namesOf(queues * times).map((name) => [name, {}])),
    });
    await trial.addIdleQueues(mill, queues * times);
    const stop = new AbortController();
    return trial.measure(async () => {
      const working = trial.rig.work?.(mill, stop.signal);
      await trial.clock.advance("30s");
      stop.abort();
      await working;
    });
  },

  async list(trial: Trial, { jobs }: Size, times: number): Promise<Cost> {
    const mill = trial.mill();
    await mill.enqueueMany(trial.job, Array(5).fill(0), { queue: "small" });
    await mill.enqueueMany(trial.job, Array(jobs * times).fill(0));
    await mill.list({ queue: "small" });
    return trial.measure(async () => {
      check(
        (await mill.list({ queue: "small" })).jobs.length === 5,
        "The list is not of five jobs.",
      );
    });
  },

  async schedules(trial: Trial, { queues }: Size, times: number): Promise<Cost> {
    await trial.addIdleQueues(trial.mill(), queues * times);
    const schedules = namesOf(queues * times).map((name) => ({
      name,
      job: trial.job,
      every: "1w" as const,
    }));
    const mill = trial.mill({ schedules });
    const cost = await trial.measure(() => mill.sweep());
    const last = schedules.at(-1)?.name as string;
    check((await trial.mill().schedules.get(last)) !== null, "A schedule was not stored.");
    return cost;
  },

  async priority(trial: Trial, { jobs }: Size, times: number): Promise<Cost> {
    const mill = trial.mill();
    await mill.enqueueMany(trial.job, Array(jobs * times).fill(0), { delay: "1h" });
    await mill.enqueue(trial.job, "urgent", { delay: "1h", priority: -1 });
    await trial.clock.advance("1h");
    const cost = await trial.measure(() => mill.drain("default", { maxJobs: 1 }));
    check(trial.started[0] === "urgent", "The urgent job did not start first.");
    return cost;
  },
};

export interface Growth {
  name: keyof typeof CASES;
  size: Size;
  times: number;
}

export async function runGrowth(rig: Rig, { name, size, times }: Growth): Promise<Cost> {
  const trial = new Trial(rig);
  try {
    return await CASES[name](trial, size, times);
  } finally {
    await trial.close();
  }
}
