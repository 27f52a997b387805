import { DurableObject } from "cloudflare:workers";
import { CONFIG_OPTIONS, type MillConfig, resolveConfig } from "../src/client/config.ts";
import { resolveMiddleware } from "../src/client/middleware.ts";
import { resolveSweepOptions, type SweepOptions } from "../src/client/sweep.ts";
import { BUDGET_OPTIONS, type DrainBudget, resolveLimits } from "../src/drain/options.ts";
import type { JobDefinition } from "../src/job/spec.ts";
import { createMillrace, type Millrace, runtimeOf } from "../src/mill.ts";
import type { Store } from "../src/store/store.ts";
import { checkOptions, invalidOption } from "../src/support/check.ts";
import { resolveLogger } from "../src/support/log.ts";
import { QueueConsumer } from "./consumer.ts";
import { type ConsumerStub, checkEnv, wakeConsumers } from "./wake.ts";

export interface WorkerOptions<Jobs extends readonly JobDefinition[], Env>
  extends MillConfig<Jobs, Env> {
  store(env: Env): Store;
  /** What one alarm may spend. The defaults suit the Paid plan. */
  drain?: DrainBudget;
  /** What one cron tick may spend. */
  sweep?: SweepOptions;
}

export interface MillraceWorker<Jobs extends readonly JobDefinition[], Env> {
  /** Export it as `MillraceConsumer`. There is one object for each queue. */
  readonly Consumer: new (
    ctx: DurableObjectState,
    env: Env,
  ) => DurableObject<Env>;
  /** The cron handler: sweeps every queue, and re-arms any consumer that has lost its alarm. */
  readonly scheduled: (controller: unknown, env: Env) => Promise<void>;
  /** A mill for one request. Enqueueing through it wakes the queue's consumer. */
  readonly client: (env: Env) => Millrace<Jobs>;
}

// An alarm gets 30 s of CPU, 10,000 subrequests that handlers share, and 15 minutes. The clock stands
// still while code runs, so the counts also bound what time cannot.
const ALARM_BUDGET: DrainBudget = {
  budget: "25s",
  maxJobs: 2000,
  maxStoreCalls: 500,
  hostLimit: "14m",
};

export function defineWorker<
  Env = Cloudflare.Env,
  const Jobs extends readonly JobDefinition[] = readonly JobDefinition[],
>(options: WorkerOptions<Jobs, Env>): MillraceWorker<Jobs, Env> {
  checkOptions(options, ["store", ...CONFIG_OPTIONS, "drain", "sweep"], "defineWorker()");
  const { store, drain = {}, sweep = {}, ...config } = options;
  if (typeof store !== "function") {
    throw invalidOption(
      "store",
      "a function, such as (env) => durableStore(env.MILLRACE_STORE)",
      store,
    );
  }
  checkOptions(drain, BUDGET_OPTIONS, "drain");
  const budget = { ...ALARM_BUDGET, ...drain };
  // Checked now, so that a mistake fails the deploy and not the first alarm.
  resolveLimits(budget);
  resolveSweepOptions(sweep);
  resolveMiddleware(config.middleware);
  const log = resolveLogger(config.log);
  resolveConfig(config);

  const client = (env: Env): Millrace<Jobs> => {
    checkEnv(env);
    return createMillrace({ ...config, store: store(env), env, wake: wakeConsumers(env) });
  };

  class MillraceConsumer extends DurableObject<Env> implements ConsumerStub {
    readonly #consumer = new QueueConsumer(this.ctx.storage, {
      openRuntime: () =>
        runtimeOf(createMillrace({ ...config, store: store(this.env), env: this.env })),
      budget,
      log,
    });

    wake(queue: string, delay: number): Promise<void> {
      return this.#consumer.wake(queue, delay);
    }

    override alarm(): Promise<void> {
      return this.#consumer.alarm();
    }
  }

  return {
    Consumer: MillraceConsumer,
    client,
    async scheduled(_controller, env) {
      const mill = client(env);
      try {
        await mill.sweep(sweep);
      } finally {
        await mill.close();
      }
    },
  };
}
