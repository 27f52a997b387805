import {
  type BindingSetup,
  explainSetupFault,
  isNamespace,
  missingBinding,
  stubOf,
} from "../adapters/durable-object/binding.ts";
import type { Wake } from "../src/client/connection.ts";
import { invalidOption, isRecord, show } from "../src/support/check.ts";

export interface ConsumerStub {
  wake(queue: string, delay: number): Promise<void>;
}

const SETUP: BindingSetup = {
  binding: "MILLRACE_CONSUMER",
  className: "MillraceConsumer",
  exportLine: "export const MillraceConsumer = worker.Consumer; // worker = defineWorker(…)",
};

export function checkEnv(env: unknown): Record<string, unknown> {
  if (isRecord(env)) return env;
  throw invalidOption(
    "The argument of client(env) and wakeConsumers(env)",
    "the Worker's env",
    env,
  );
}

/**
 * The `wake` option for a client in a Worker. A queue is woken through the binding named after it,
 * such as `MILLRACE_CONSUMER_EMAILS`, if there is one, and otherwise through `MILLRACE_CONSUMER`.
 */
export function wakeConsumers(env: unknown): Wake {
  const bindings = checkEnv(env);
  const isConsumer = (name: string): boolean =>
    name.startsWith(SETUP.binding) && isNamespace(bindings[name]);
  if (!Object.keys(bindings).some(isConsumer)) {
    throw missingBinding("This Worker has no binding to a Millrace consumer.", SETUP);
  }
  return async (queue, delay) => {
    const own = `${SETUP.binding}_${queue.toUpperCase().replace(/\W/g, "_")}`;
    const binding = own in bindings ? own : SETUP.binding;
    const namespace = bindings[binding];
    if (!isNamespace(namespace)) {
      throw missingBinding(`No binding leads to a consumer for queue ${show(queue)}.`, SETUP);
    }
    const call = (): Promise<void> => stubOf<ConsumerStub>(namespace, queue).wake(queue, delay);
    try {
      // A second try reaches the object that replaces one which has just been reset.
      await call().catch((error) => (error?.overloaded ? Promise.reject(error) : call()));
    } catch (error) {
      throw explainSetupFault(error, `The binding ${binding}`, { ...SETUP, binding }) ?? error;
    }
  };
}
