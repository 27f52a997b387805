import { like } from "drizzle-orm";

let runs = 0;

/** Notes what handlers do, outside the queue. It never throws, since a handler's error is only retried. */
export class Witness {
  /** What must not have happened. */
  breaches = [];
  /** For each step, every value that its workflow has been given. */
  values = new Map();
  #effects = [];
  #tag = `${runs++} `;

  constructor(app, jobOf) {
    Object.assign(this, { app, jobOf });
    const ignore = () => {};
    const note = (message, { code } = {}) => {
      if (code === "misused_step" || code === "store_failed") this.breaches.push(message);
    };
    this.log = { debug: ignore, info: ignore, warn: note, error: note };
  }

  started(id) {
    if (this.jobOf(id).state === "succeeded") this.breaches.push(`${id} ran after its ack`);
  }

  /** A database step where the store has them. Returns something that is new each time. */
  write(context, what) {
    const { db, ledger } = this.app ?? {};
    if (db) context.writeOnSuccess([db.insert(ledger).values({ what: this.#tag + what })]);
    return this.#effects.push(what);
  }

  given(path, value) {
    this.values.set(path, (this.values.get(path) ?? new Set()).add(value));
  }

  threw(error) {
    if (error.code !== "store_unavailable") this.breaches.push(`A call threw ${error.stack}`);
  }

  /** Without database steps, an effect is at least once, so repeats are left out. */
  async applied() {
    if (!this.app) return [...new Set(this.#effects)];
    const { db, ledger } = this.app;
    const rows = await db
      .select()
      .from(ledger)
      .where(like(ledger.what, `${this.#tag}%`));
    return rows.map(({ what }) => what.slice(this.#tag.length));
  }
}
