import { groupBy } from "../../../src/core/support/slices.ts";
import type { Job, Millrace } from "../../../src/index.ts";
import { runtimeOf } from "../../../src/mill.ts";
import { OFFERS, SCHEDULE, type Version } from "./deploy.ts";
import type { Env, Write } from "./env.ts";
import { type Accept, kindOf, MIX } from "./mix.ts";
import type { Witness } from "./witness.ts";

export interface App extends Env {
  mill: Millrace;
  witness: Witness;
  version: Version;
  tick(): Promise<unknown>;
}

/** As much of a job as the verdict needs. */
export interface Row extends Pick<Job, "id" | "name" | "state" | "input" | "result" | "parentId"> {
  slot?: number;
  startedAt?: number;
  error?: { code?: string; message: string };
}

function rowOf(job: Job): Row {
  const { id, name, state, input, result, parentId, idempotencyKey, error, meta } = job;
  return {
    id,
    name,
    state,
    result,
    parentId,
    input: name === "millrace.flow" ? idempotencyKey : input,
    slot: meta.slot ? Date.parse(meta.slot) : undefined,
    startedAt: job.startedAt?.getTime(),
    error: error ? { code: error.code, message: error.message } : undefined,
  };
}

async function offer({ mill, note }: App, items: number[]): Promise<void> {
  note({ type: "offered", items });
  const ends = await Promise.allSettled(
    Array.from(groupBy(items, kindOf), ([kind, own]) => {
      const accept: Accept = async (enqueueing, owners = own) => {
        const jobs = await enqueueing;
        note({ type: "accepted", jobs: jobs.map(({ id }, at) => [owners[at] as number, id]) });
        return jobs;
      };
      return MIX[kind].offer(mill, own, accept);
    }),
  );
  note({ type: "answered" });
  for (const end of ends) if (end.status === "rejected") throw end.reason;
}

/** What the run can ask of a process under test. */
const orders = {
  offer,
  offerInDeploy: ({ mill, version }: App, numbers: number[]) => OFFERS[version](mill, numbers),
  /** Returns the last slot that was fired. */
  stopSchedule: async ({ mill }: App) =>
    (await mill.schedules.pause(SCHEDULE)).lastRunAt?.getTime() ?? 0,
  tick: (app: App) => app.tick(),
  stats: ({ mill }: App) => mill.stats(),
  async list({ mill }: App, options: { state?: "dead"; cursor: string | null }) {
    const { jobs, cursor } = await mill.list({ ...options, limit: 1000 });
    return { rows: jobs.map(rowOf), cursor };
  },
  backlog: async ({ mill }: App) => (await runtimeOf(mill).forwarder?.counts())?.scheduled ?? 0,
  idOf: async ({ mill }: App, id: string) => (await mill.get(id))?.id,
  redrive: ({ mill }: App, id: string) => mill.retry(id),
  writes: ({ books }: App) => books.read(),
  sabotage: ({ books }: App, { id, write }: { id: string; write: Write }) =>
    books.sabotage(id, write),
  async spoil({ witness }: App, how: Partial<Pick<Witness, "repliesToDrop" | "cutOffFor">>) {
    Object.assign(witness, how);
  },
};

export type Orders = typeof orders;

export async function takeOrder(app: App, request: Request): Promise<Response> {
  try {
    const order = orders[new URL(request.url).pathname.slice(1) as keyof Orders];
    return Response.json((await order(app, (await request.json()) as never)) ?? null);
  } catch (error) {
    return new Response(String(error), { status: 500 });
  }
}
