import {
  type BindingSetup,
  isNamespace,
  isWrongClass,
  missingBinding,
  stubOf,
} from "../adapters/durable-object/binding.ts";
import type { Wake } from "../src/client/connection.ts";
import { show } from "../src/support/check.ts";

export interface ConsumerStub {
  wake(queue: string, delay: number): Promise<void>;
}

const SETUP: BindingSetup = {
  binding: "MILLRACE_CONSUMER",
  className: "MillraceConsumer",
  exportLine: "export const MillraceConsumer = worker.Consumer; // worker = defineWorker(…)",
};

/**
 * The `wake` option for a client in a Worker. A queue is woken through the binding named after it,
 * such as `MILLRACE_CONSUMER_EMAILS`, if there is one, and otherwise through `MILLRACE_CONSUMER`.
 */
export function wakeConsumers(env: unknown): Wake {
  const bindings = (env ?? {}) as Record<string, unknown>;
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
      if (!isWrongClass(error)) throw error;
      const problem = `The binding ${binding} does not lead to a Millrace consumer.`;
      throw missingBinding(problem, { ...SETUP, binding }, error);
    }
  };
}
