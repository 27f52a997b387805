import { DurableObject } from "cloudflare:workers";
import { CONFIG_OPTIONS, type MillConfig, resolveConfig } from "../src/config.ts";
import { resolveMiddleware } from "../src/core/job/middleware.ts";
import type { JobDefinition } from "../src/core/job/spec.ts";
import { checkChoice, checkOptions, invalidOption } from "../src/core/support/check.ts";
import { type Duration, parseOptionalDuration } from "../src/core/support/duration.ts";
import { resolveLogger } from "../src/core/support/log.ts";
import { BUDGET_OPTIONS, type DrainBudget, resolveLimits } from "../src/engine/drain/options.ts";
import { resolveSweepOptions, type SweepOptions } from "../src/engine/sweep/sweep.ts";
import type { Notice, Relay } from "../src/engine/watch/channels.ts";
import { createMillrace, type Runtime, runtimeOf } from "../src/mill.ts";
import type { Millrace } from "../src/mill-types.ts";
import type { Wake } from "../src/producer/waker.ts";
import type { Store } from "../src/store/store.ts";
import { QueueConsumer } from "./consumer.ts";
import {
  type BindingOptions,
  ConsumerBindings,
  type ConsumerStub,
  resolveBinding,
  type SweepRecord,
} from "./consumer-bindings.ts";
import { runTick, sweepInterval } from "./cron.ts";
import { hangUp, Listeners } from "./listeners.ts";
import { PLANS, type Plan } from "./plans.ts";
import { relayThrough } from "./relay.ts";
import { wakeConsumers } from "./wake.ts";

export interface WorkerOptions<Jobs extends readonly JobDefinition[], Env>
  extends MillConfig<Jobs, Env>,
    BindingOptions {
  store(env: Env): Store;
  /** Whose limits the defaults of `drain` and `sweep` fit. Default `"paid"`. */
  plan?: Plan;
  /** What one alarm may spend. */
  drain?: DrainBudget;
  /** What one cron tick may spend. */
  sweep?: SweepOptions;
  /**
   * How often cron sweeps the store, and so the longest that a job whose wake-up was lost can wait.
   * Default: `"30m"` on Postgres, which lets Neon suspend, and otherwise every tick.
   */
  sweepEvery?: Duration;
}

export interface MillraceWorker<Jobs extends readonly JobDefinition[], Env> {
  /** Export it as `MillraceConsumer`. By default there is one object for each queue. */
  readonly Consumer: new (
    ctx: DurableObjectState,
    env: Env,
  ) => DurableObject<Env>;
  /** The cron handler: re-arms any consumer that has lost its alarm, and sweeps when it is time. */
  readonly scheduled: (controller: unknown, env: Env) => Promise<void>;
  /** A mill for one request. Enqueueing through it wakes the queue's consumer. */
  readonly client: (env: Env) => Millrace<Jobs>;
}

const HOST_OPTIONS = ["plan", "drain", "sweep", "sweepEvery", "binding"];
const SWEEP_KEY = "lastSweep";

export function defineWorker<
  Env = Cloudflare.Env,
  const Jobs extends readonly JobDefinition[] = readonly JobDefinition[],
>(options: WorkerOptions<Jobs, Env>): MillraceWorker<Jobs, Env> {
  checkOptions(options, ["store", ...CONFIG_OPTIONS, ...HOST_OPTIONS], "defineWorker()");
  const {
    store,
    plan,
    drain = {},
    sweep: slices = {},
    sweepEvery,
    binding: _,
    ...config
  } = options;
  if (typeof store !== "function") {
    throw invalidOption(
      "store",
      "a function, such as (env) => durableStore(env.MILLRACE_STORE)",
      store,
    );
  }
  checkOptions(drain, BUDGET_OPTIONS, "drain");
  const usual = PLANS[checkChoice(plan, "plan", ["paid", "free"]) ?? "paid"];
  const budget = { ...usual.drain, ...drain };
  const sweep = { ...usual.sweep, ...slices };
  // Checked now, so that a mistake fails the deploy and not the first alarm.
  resolveLimits(budget);
  resolveSweepOptions(slices);
  const chosenInterval = parseOptionalDuration(sweepEvery, "sweepEvery");
  const binding = resolveBinding(options);
  resolveMiddleware(config.middleware);
  const log = resolveLogger(config.log);
  resolveConfig(config);

  const openMill = (env: Env, wake: Wake, relay: Relay): Millrace<Jobs> => {
    const mill = createMillrace({ ...config, store: store(env), env, wake });
    runtimeOf(mill).notifier.relay = relay;
    return mill;
  };
  const client = (env: Env): Millrace<Jobs> =>
    openMill(env, wakeConsumers(env, { binding }), relayThrough(env, binding));

  class MillraceConsumer extends DurableObject<Env> implements ConsumerStub {
    readonly #wake = async (...call: Parameters<Wake>): Promise<void> =>
      wakeConsumers(this.env, { binding })(...call);
    readonly #consumer = new QueueConsumer(this.ctx.storage, {
      openRuntime: (name) => this.#openRuntime(name),
      budget,
      log,
      wake: this.#wake,
      isSweptRarely: (runtime) => sweepInterval(chosenInterval, runtime.client.store) > 0,
    });
    readonly #listeners = new Listeners(this.ctx, {
      openRuntime: () => this.#openRuntime(),
      alarmIn: (shard, delay) => this.#consumer.wake(shard, delay),
      log,
    });

    #openRuntime(name?: string): Runtime {
      const relay = relayThrough(this.env, binding);
      const notify = (notice: Notice): Promise<void> =>
        notice.shard === name ? this.tell(notice) : relay.notify(notice);
      return runtimeOf(openMill(this.env, this.#wake, { ...relay, notify }));
    }

    wake(name: string, delay: number, cancelled?: string): Promise<void> {
      this.#listeners.tell({ shard: name, hasWork: true });
      return this.#consumer.wake(name, delay, cancelled);
    }

    async tell(notice: Notice): Promise<void> {
      this.#listeners.tell(notice);
    }

    override fetch(request: Request): Promise<Response> {
      return this.#listeners.accept(request);
    }

    override webSocketMessage(): void {}

    override webSocketClose(socket: WebSocket): void {
      hangUp(socket);
    }

    rearm(): Promise<void> {
      return this.#consumer.rearm();
    }

    lastSweep(): Promise<SweepRecord | undefined> {
      return this.ctx.storage.get(SWEEP_KEY);
    }

    recordSweep(record: SweepRecord): Promise<void> {
      return this.ctx.storage.put(SWEEP_KEY, record);
    }

    override async alarm(): Promise<void> {
      await this.#consumer.alarm();
      await this.#listeners.recheck();
    }
  }

  return {
    Consumer: MillraceConsumer,
    client,
    async scheduled(controller, env) {
      const runtime = runtimeOf(client(env));
      const at =
        (controller as Partial<ScheduledController> | undefined)?.scheduledTime ?? Date.now();
      const interval = sweepInterval(chosenInterval, runtime.client.store);
      try {
        await runTick({
          runtime,
          consumers: new ConsumerBindings(env, binding),
          at,
          interval,
          sweep,
        });
      } finally {
        await runtime.close();
      }
    },
  };
}
