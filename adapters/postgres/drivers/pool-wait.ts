import { systemClock, within } from "../../../src/core/support/clock.ts";

const POOL_WAIT = 200;

/** Waits briefly for a connection of the app's pool, so that a spare is opened only if it stays busy. */
export class PoolWait<Connection extends { release(): void }> {
  readonly #connect: () => Promise<Connection>;
  /** Requests that were given up on and are still queued. While there are any, a new one is futile. */
  #overdue = 0;

  constructor(connect: () => Promise<Connection>) {
    this.#connect = connect;
  }

  async connect(): Promise<Connection | undefined> {
    if (this.#overdue > 0) return undefined;
    const connecting = this.#connect();
    const connection = await within(systemClock, POOL_WAIT, connecting, () => undefined);
    if (connection) return connection;
    this.#overdue++;
    const giveBack = (late?: Connection): void => {
      this.#overdue--;
      late?.release();
    };
    connecting.then(giveBack, () => giveBack());
    return undefined;
  }
}
