import type { RunHost } from "../workflow/run-host.ts";

/** The store calls that one attempt is waiting for. */
export class AwaitedCalls {
  count = 0;

  add<T>(call: Promise<T>): Promise<T> {
    this.count++;
    const done = (): void => void this.count--;
    call.then(done, done);
    return call;
  }

  /** The host, but with its writes counted. */
  counting(host: RunHost): RunHost {
    return {
      ...host,
      save: (collect) => this.add(host.save(collect)),
      commit: (statements, contents) => this.add(host.commit(statements, contents)),
    };
  }
}
